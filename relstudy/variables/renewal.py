"""A variable renews at its own rate, and a child also whenever a parent does."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from relstudy.errors import Mistake, StudyError
from relstudy.formula import in_order
from relstudy.timeline import PERIOD, Rates
from relstudy.variables.correlation import Nataf
from relstudy.variables.settings import VariableSettings
from relstudy.variables.space import JointSpace


def renewals(variables: Mapping[str, VariableSettings], space: JointSpace) -> tuple[tuple[Rates, ...], tuple[str, ...]]:
    """Returns the rates of each latent variable, and the variables that change in time. Raises `StudyError`."""
    parents = {name: set(law.parents if (law := entry.law()) else ()) for name, entry in variables.items()}
    rates: dict[str, Rates] = {}
    changing, mistakes = {PERIOD}, []
    for name in in_order(parents):
        own = variables[name].renews
        inherited = {rate: parent for parent in sorted(parents[name]) for rate in rates[parent]}
        for rate, parent in inherited.items():
            if own and rate % own:
                cause = f"is {own}, but {name} is drawn anew with its parent {parent}, {_in_words((rate,))}"
                remedy = f"Remove it, or give a number that divides {rate}."
                mistakes.append(Mistake(cause, remedy, f"variables.{name}.renews"))
        rates[name] = (own,) if own else tuple(sorted(a for a in inherited if all(a % b for b in inherited if b < a)))
        if rates[name] or parents[name] & changing:
            changing.add(name)
        if own and getattr(variables[name], "measured", None):
            cause = "is of one draw of the field, but the field renews"
            mistakes.append(Mistake(cause, "Remove measured, or renews.", f"variables.{name}.measured"))
    for first, second in dict.fromkeys(_joined(space)):
        if rates[first] != rates[second]:
            drawn = f"{first} is drawn {_in_words(rates[first])}, and {second} {_in_words(rates[second])}"
            remedy = "Give both the same renews, or let the parameters of the faster one depend on the other."
            mistakes.append(Mistake(f"joins variables that do not renew together: {drawn}", remedy, "correlation"))
    if mistakes:
        raise StudyError(mistakes)
    return tuple(rates.get(owner, ()) for owner in space.owners), tuple(sorted(changing))


def _joined(space: JointSpace) -> Iterator[tuple[str, str]]:
    for block in space.blocks:
        if isinstance(block, Nataf):
            yield from ((_variable(first), _variable(second)) for first, second, rho in block.pairs if rho)
        else:
            yield from combinations(dict.fromkeys(_variable(space.names[row]) for row in block.rows), 2)


def _variable(component: str) -> str:
    return component.partition("[")[0]


def _in_words(rates: Rates) -> str:
    if not rates:
        return "once"
    return "every period" if rates == (1,) else f"every {' and '.join(map(str, rates))} periods"
