"""A signature says which variables and parameters a function takes."""

import ast
import inspect
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from relstudy.errors import Mistake, StudyError, nearest


@dataclass(frozen=True)
class Signature:
    required: tuple[str, ...]
    optional: tuple[str, ...]
    takes_all: bool
    """If true, the function has `**kwargs`."""
    positional: bool
    """If true, it needs arguments that cannot be given by keyword."""

    @classmethod
    def of_function(cls, function: Callable[..., Any]) -> "Signature":
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            return cls((), (), takes_all=False, positional=True)
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return cls(
            tuple(p.name for p in named if p.default is p.empty),
            tuple(p.name for p in named if p.default is not p.empty),
            any(p.kind is p.VAR_KEYWORD for p in parameters),
            any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in parameters)
            or [p.kind for p in parameters] == [inspect.Parameter.VAR_POSITIONAL],
        )

    @classmethod
    def of_source(cls, tree: ast.Module, name: str) -> "Signature | None":
        """Reads a plain `def`, so only workers need the model's packages. Returns None if only importing can tell."""
        match [node for node in ast.walk(tree) if _binds(node, name)]:
            case [ast.FunctionDef(args=arguments, decorator_list=[]) as node] if node in tree.body:
                if arguments.posonlyargs or arguments.vararg:
                    return None
                names = [argument.arg for argument in arguments.args + arguments.kwonlyargs]
                defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
                given = dict(zip(names, defaults + arguments.kw_defaults, strict=True))
                required = tuple(name for name in names if given[name] is None)
                return cls(required, tuple(name for name in names if given[name]), arguments.kwarg is not None, False)
        return None

    def keywords(self, names: Collection[str]) -> dict[str, str]:
        """Returns the keyword under which the function gets each name of the study that it reads."""
        # Python normalises the names in source code: the micro sign becomes a Greek mu.
        spelled = {unicodedata.normalize("NFKC", name): name for name in names}
        if unknown := [name for name in self.required if name not in spelled]:
            cause = "the function takes {!r}, which is neither a variable nor a parameter"
            raise StudyError(Mistake(cause.format(name), nearest(name, names), "python") for name in unknown)
        if self.positional:
            raise Mistake(
                "the function does not take its inputs by keyword",
                "Name the variables and parameters as its arguments, as in def g(R, S).",
                "python",
            )
        keywords = {name: name for name in names if name.isidentifier()} if self.takes_all else {}
        return keywords | {spelled[name]: name for name in self.required + self.optional if name in spelled}


def _binds(node: ast.AST, name: str) -> bool:
    match node:
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
            return node.name == name
        case ast.alias():
            return (node.asname or node.name) == name
        case ast.Module():
            return any(name in _assigned(part) for part in node.body if not isinstance(part, ast.FunctionDef))
    return False


def _assigned(statement: ast.stmt) -> set[str]:
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
