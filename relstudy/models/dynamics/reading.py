"""This module checks the names and formulas of `[model.dynamics]` against the study, and makes their graph."""

from collections.abc import Iterator
from dataclasses import dataclass

from relstudy.errors import Mistake, StudyError, under
from relstudy.formula import Formula, check_name, definitions_behind, parse
from relstudy.formula.graph import Graph, Needs, Node, Ref
from relstudy.models.dynamics.settings import StateEquations
from relstudy.models.source import Context, as_values
from relstudy.settings import Parameter

TIME = "t"


@dataclass(frozen=True)
class StateFormulas:
    graph: Graph
    rates: tuple[int, ...]
    """These nodes give the states' time derivatives."""
    starts: tuple[int, ...]
    """These nodes give the states' initial values."""
    reads: frozenset[str]
    """The formulas read these variables and parameters."""
    definitions: dict[str, str]
    """They use these formulas of `[model.define]`."""

    def parameters(self, context: Context) -> dict[str, Parameter]:
        """Returns the parameters that the formulas read."""
        return {name: context.parameters[name] for name in sorted(self.reads) if name in context.parameters}


def read(settings: StateEquations, context: Context, excitation: str) -> StateFormulas:
    """Returns the graph of the state formulas, which may read the `excitation`, if that name is not empty.

    Raises `StudyError`, with keys under `[model]`.
    """
    if clashes := list(_clashes(settings, context, excitation)):
        raise StudyError(clashes)
    reader = _Reader(settings, context, excitation)
    rates = [reader.scalar(f"dynamics.states.{name}", text) for name, text in settings.states.items()]
    starts = [reader.scalar(f"dynamics.initial.{name}", settings.initial.get(name, "0")) for name in settings.states]
    for name, start in zip(settings.states, starts, strict=True):
        if reader.graph.nodes[start].needs & (Needs.MOTION | Needs.TIME):
            cause, remedy = "depends on a state, the time or the noise", "Use only parameters and variables."
            reader.mistakes.append(Mistake(cause, remedy, f"dynamics.initial.{name}"))
    if reader.mistakes:
        raise StudyError({str(mistake): mistake for mistake in reader.mistakes}.values())
    return StateFormulas(reader.graph, tuple(rates), tuple(starts), frozenset(reader.reads), reader.definitions)


def _clashes(settings: StateEquations, context: Context, excitation: str) -> Iterator[Mistake]:
    taken = {
        **dict.fromkeys(context.define, "a formula in [model.define]"),
        **dict.fromkeys(context.parameters, "a parameter"),
        **dict.fromkeys(context.space.shapes, "a variable"),
        TIME: "the time",
    }
    own = [(excitation, "dynamics.noise.name", "the record" if context.ground else "the noise")] if excitation else []
    for name, key, meaning in [*own, *((name, f"dynamics.states.{name}", "a state") for name in settings.states)]:
        try:
            check_name(name)
        except Mistake as mistake:
            yield mistake.under(key)
        if name in taken:
            yield Mistake(f"{name!r} is already the name of {taken[name]}", "Rename one of them.", key)
        taken[name] = meaning


class _Reader:
    def __init__(self, settings: StateEquations, context: Context, excitation: str) -> None:
        self.context = context
        self.graph = graph = Graph()
        self.names: dict[str, Ref] = {TIME: graph.add(Node("time", needs=Needs.TIME))}
        for position, name in enumerate(settings.states):
            self.names[name] = graph.add(Node("state", (), position, Needs.STATE))
        if excitation:
            self.names[excitation] = graph.add(Node("noise", needs=Needs.NOISE))
        self.time_is_taken = TIME in context.shapes or TIME in context.define
        self.shapes = {**context.shapes, **dict.fromkeys([*self.names, *context.define])}
        self.reads: set[str] = set()
        self.definitions: dict[str, str] = {}
        self.mistakes: list[Mistake] = []

    def scalar(self, key: str, text: str) -> int:
        """Returns the node of a formula. If the formula has a mistake, it notes that and returns a stand-in."""
        try:
            with under(key):
                formula = parse(text)
            for name in self._definitions_behind(formula):
                if name not in self.definitions:
                    self.names[name] = ref = self._add(f"define.{name}", self.context.define[name])
                    self.shapes[name] = len(ref) if isinstance(ref, list) else None
                    self.definitions[name] = self.context.define[name].text
            node = self._add(key, formula)
            if isinstance(node, list):
                raise Mistake(f"gives {len(node)} values", "Reduce them to one with sum, min, max or an index.", key)
        except Mistake as mistake:
            self.mistakes.append(mistake)
            return self.graph.number(0)
        return node

    def _definitions_behind(self, formula: Formula) -> list[str]:
        with under("define"):
            return [name for name in definitions_behind(formula.names, self.context.define) if name != TIME]

    def _add(self, key: str, formula: Formula) -> Ref:
        parameters = self.context.parameters
        if self.time_is_taken and TIME in formula.names:
            raise Mistake(f"{TIME!r} is the time here, but the study defines that name too", "Rename the other.", key)
        with under(key):
            formula.shape(self.shapes, parameters)
        for name in sorted(formula.names - self.names.keys()):
            needs = Needs.NOTHING if name in parameters else Needs.SAMPLE
            self.names[name] = self.graph.input(name, self.shapes[name], needs)
            self.reads.add(name)
        known = as_values({name: parameters[name] for name in formula.names if name in parameters})
        return self.graph.read(formula, self.names, known)
