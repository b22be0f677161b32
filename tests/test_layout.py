"""These rules of the layout are beyond what `make lint` checks."""

import ast
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

from relstudy.algorithms import Rule
from relstudy.plan import Job, Sampler
from relstudy.plan.jobs import AroundSampler

ROOT = Path(__file__).parents[1]
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(ROOT.glob("relstudy/**/*.py"))
}
ALGORITHMS = [module for module in PATHS if module.startswith("relstudy.algorithms.")]


@cache
def all_nodes(module):
    return list(ast.walk(ast.parse(PATHS[module].read_bytes())))


def nodes(module, kind):
    return [node for node in all_nodes(module) if isinstance(node, kind)]


@cache
def imported_by(module):
    """Late imports, and those for type checking, count too."""
    names = {alias.name for node in nodes(module, ast.Import) for alias in node.names}
    for node in nodes(module, ast.ImportFrom):
        inner = [f"{node.module}.{alias.name}" for alias in node.names]
        names.update(name if name in PATHS else node.module for name in inner)
    return names & PATHS.keys()


@cache
def reached_from(module):
    return {module}.union(*map(reached_from, (name for name in imported_by(module) if name in ALGORITHMS)))


def test_there_is_no_cycle_of_files():
    imports = {module: imported_by(module) for module in PATHS}
    assert len(list(TopologicalSorter(imports).static_order())) == len(PATHS)


def test_no_two_classes_share_a_name():
    names = Counter(node.name.lstrip("_") for module in PATHS for node in nodes(module, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_numbers_of_each_rule_are_those_that_the_code_reads():
    """A type checker cannot see inside a `Rule`, so this finds a misspelt number, and one that nothing reads."""
    rules, read = {}, set()
    for module in (name for name in PATHS if name.startswith(("relstudy.algorithms", "relstudy.estimators"))):
        own = {name: rule for name, rule in vars(import_module(module)).items() if isinstance(rule, Rule)}
        rules |= {id(rule): (name, rule) for name, rule in own.items()}
        for node in nodes(module, ast.Attribute):
            if isinstance(node.value, ast.Name) and node.value.id in own:
                read.add((id(own[node.value.id]), node.value.id, node.attr))
    assert read == {(key, name, number) for key, (name, rule) in rules.items() for number in vars(rule)} != set()


@pytest.mark.parametrize("base", [Job, Sampler])
def test_shared_jobs_leave_revisions_to_their_algorithms(base):
    """A job's own revision renews its records, but not the finished cells that were made from them."""
    members = [item for module in ALGORITHMS for item in vars(import_module(module)).values() if isinstance(item, type)]
    own = (member for member in members if issubclass(member, base) and not issubclass(member, AroundSampler))
    assert {member.revision for member in own} == {1}
