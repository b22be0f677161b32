"""This module checks tables against their settings, and gathers all of a study's mistakes."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from relstudy.errors import Mistake, Slip, StudyError, nearest
from relstudy.settings import Scope, Settings

S = TypeVar("S", bound=Settings)

_EXPECTED = {
    "string": "text in quotes",
    "bool": "true or false",
    "dict": "a table",
    "model": "a table",
    "tuple": "a list",
    "list": "a list",
    "int": "a whole number",
    "float": "a number",
}
_OTHER_NAMES = {
    "dist": "type distribution family kind law pdf",
    "mean": "mu μ average avg expectation",
    "sd": "sigma σ std stdev stddev stdv standarddeviation deviation",
    "cov": "cv coefficientofvariation",
    "log_sd": "sigmaln lnsigma logsigma sigmalog sdlog logstd zeta dispersion",
    "lower": "min minimum low lowerbound",
    "upper": "max maximum high upperbound",
    "probabilities": "probs weights",
    "kind": "type method",
    "samples": "n nsamples",
    "start": "from min",
    "stop": "to end max",
    "num": "n count points steps",
}
"""Books and other programs have these names for a key, and no likeness of spelling would lead from them to it."""


class Reported(Exception):
    """Something cannot be checked, because of a mistake that has been noted already."""


class Findings:
    """The findings are the mistakes so far, with the slips kept apart. One that recurs at many points is kept once."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], Mistake] = {}
        self._slips: dict[tuple[str, str], Mistake] = {}

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self._slips.values()))

    def __iter__(self) -> Iterator[Mistake]:
        return iter(self._found.values())

    def __len__(self) -> int:
        return len(self._found)

    def clear(self) -> None:
        self._found.clear()

    def add(self, error: Mistake | StudyError, table: str = "", where: str = "") -> None:
        for mistake in each(error):
            placed = type(mistake)(mistake.cause, mistake.remedy, mistake.under(table).key, mistake.where or where)
            # The cause and the remedy may quote the value at this point.
            kind = "".join(filter(str.isalpha, placed.cause.split(", got")[0]))
            found = self._slips if isinstance(mistake, Slip) else self._found
            found.setdefault((placed.key, kind if placed.where else placed.cause), placed)

    @contextmanager
    def under(self, table: str = "") -> Iterator[None]:
        """Notes the mistakes that the block raises, and goes on after it."""
        try:
            yield
        except (Mistake, StudyError) as error:
            self.add(error, table)
        except Reported:
            pass


def each(error: Mistake | StudyError) -> tuple[Mistake, ...]:
    return error.mistakes if isinstance(error, StudyError) else (error,)


def as_table(raw: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(raw, Mapping):
        raise Mistake(f"must be a table, got {raw!r:.60}", f"Write it like {example}.")
    return raw


def leaves(raw: Any, skipped: Collection[str] = (), key: str = "") -> Iterator[tuple[str, Any]]:
    """Yields each number and text with its key. The items of a list have the list's key."""
    if isinstance(raw, Mapping):
        for name, inner in raw.items():
            if (own := f"{key}.{name}".removeprefix(".")) not in skipped:
                yield from leaves(inner, skipped, own)
    elif isinstance(raw, list):
        for item in raw:
            yield from leaves(item, skipped, key)
    else:
        yield key, raw


def validated(cls: type[S], table: Any, scope: Scope | None, siblings: Iterable[str] = ()) -> S:
    """Returns the table as settings. `siblings` are keys that the caller took out, which a misspelt key may mean."""
    try:
        return cls.model_validate(table, context=scope)
    except ValidationError as error:
        found = [mistake for details in error.errors() for mistake in _explain(details, cls, table, siblings)]
        raise StudyError(found) from None


def _explain(details: ErrorDetails, cls: type[BaseModel], table: Any, siblings: Iterable[str]) -> list[Mistake]:
    kind, location, got = details["type"], details["loc"], details["input"]
    key = _key(location, table, kind == "missing")
    raised = details.get("ctx", {}).get("error")
    if isinstance(raised, Mistake | StudyError):
        return [mistake.under(key) for mistake in each(raised)]
    if kind == "extra_forbidden":
        known = [*_fields(cls, location[:-1]), *(siblings if len(location) == 1 else ())]
        return [Mistake("is not a known key", _meant(str(location[-1]), known, table), key)]
    if kind == "missing":
        return [Mistake("is missing", "Add it.", key)]
    if kind == "literal_error":
        words = details["ctx"]["expected"].split("'")[1::2]
        return [Mistake(f"cannot be {got!r:.60}", nearest(str(got), words), key)]
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return [Mistake(f"must be {expected}, got {got!r:.60}", f"Write {expected}.", key)]
    return [Mistake(f"cannot be {got!r:.60}", f"{details['msg']}.", key)]


def _meant(name: str, known: list[str], table: Any) -> str:
    """Returns the remedy for an unknown key."""
    word = name.lower().replace("_", "").replace("-", "")
    if word in ("var", "variance") and "sd" in known:
        return "Give its square root as 'sd'."
    key = next((key for key in known if word in _OTHER_NAMES.get(key, "").split()), None)
    if key in ("mean", "sd") and "log" in str(table.get("dist")).lower():
        return f"Did you mean {key!r}? That is of the variable itself. For its logarithm, give median and log_sd."
    return nearest(key or name, known)


def _key(location: tuple[int | str, ...], table: Any, missing: bool) -> str:
    """Writes a location as the user did, without the names that pydantic gives to the members of a union."""
    key = ""
    for position, part in enumerate(location, 1):
        if isinstance(table, Mapping) and (part in table or (missing and position == len(location))):
            key, table = f"{key}.{part}", table.get(part)
        elif isinstance(table, list | tuple) and isinstance(part, int) and part < len(table):
            key, table = f"{key}[{part}]", table[part]
    return key.removeprefix(".")


def _fields(cls: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if field := cls.model_fields.get(str(part)):
            types = (inner for inner in parts_of(field.annotation) if isinstance(inner, type))
            cls = next((inner for inner in types if issubclass(inner, BaseModel)), cls)
    return [field.alias or name for name, field in cls.model_fields.items()]


def parts_of(annotation: Any) -> Iterator[Any]:
    """Yields the types and the words that a setting takes."""
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)
