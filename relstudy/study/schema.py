"""These keys of a study belong to no distribution, source or method."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PlainValidator, StrictBool, WithJsonSchema

from relstudy.errors import Mistake
from relstudy.settings import NUMERIC, Count, Number, Settings, whole

TABLES = (
    "parameters",
    "sweep",
    "cases",
    "variables",
    "correlation",
    "model",
    "evidence",
    "time",
    "records",
    "risk",
    "methods",
    "design",
    "calibration",
)
NOT_FORMULAS = ("title", "sweep", "cases", "model.command")
"""No text under these keys is a formula."""
MOST_CELLS = 2_000_000
"""Each threshold and period counts as a cell here. A grid of this size may take minutes to check, and 2 GB to hold."""


def table_at(tables: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """Returns the table under a dotted key, or an empty one if there is none. Its own check reports any other value."""
    for part in key.split("."):
        tables = inner if isinstance(inner := tables.get(part), Mapping) else {}
    return tables


def keys_defining(tables: Mapping[str, Any], *names: str) -> list[str]:
    """Returns the keys under which a study gives these names a meaning in its formulas."""
    naming = ("parameters", "sweep", "cases", "variables", "model.define")
    return [f"{key}.{name}" for key in naming for name in names if name in table_at(tables, key)]


def _seed(raw: Any) -> int:
    if isinstance(raw, bool) or not (isinstance(raw, int) or (isinstance(raw, float) and raw.is_integer())):
        raise Mistake(f"must be a whole number, got {raw!r:.60}", "Write one, such as seed = 1.")
    return int(raw)


def _as_text(raw: Any) -> Any:
    return repr(raw) if isinstance(raw, int | float) and not isinstance(raw, bool) else raw


def _one_or_modes(raw: Any) -> str | dict[str, str]:
    formulas = {name: _as_text(text) for name, text in raw.items()} if isinstance(raw, dict) else {"": _as_text(raw)}
    if not formulas:
        raise Mistake("is an empty table", "Give each failure mode a name and a formula.")
    for name, text in formulas.items():
        if not isinstance(text, str):
            raise Mistake(f"must be a formula, got {text!r:.60}", 'Write it in quotes, such as "R - S".', name)
    return formulas if isinstance(raw, dict) else str(formulas[""])


FormulaText = Annotated[str, BeforeValidator(_as_text), NUMERIC]
Replicates = Annotated[int, PlainValidator(whole(1, MOST_CELLS)), NUMERIC]
_MODES = WithJsonSchema({"type": ["string", "number", "object"], "additionalProperties": NUMERIC.json_schema})


class Header(Settings):
    """The keys at the top of a study."""

    title: str = ""
    """Shown above the results."""
    seed: Annotated[int, PlainValidator(_seed), WithJsonSchema({"type": "integer"})] = 0
    """The same study and seed give the same results."""
    replicates: Replicates | None = None
    """Run every sampling method this many times, with other samples each time."""
    target_beta: Number | None = None
    """The reliability index that the design should reach. A formula may differ from point to point."""
    common_random_numbers: StrictBool = False
    """Give every point the same draws, for smooth curves."""


class Range(Settings):
    """Evenly spaced values, `stop` included."""

    start: Number
    stop: Number
    num: Annotated[int, PlainValidator(whole(1, MOST_CELLS)), NUMERIC] | None = None
    """How many values."""
    step: Number | None = None
    """The distance between values, in place of `num`."""
    log: StrictBool = False
    """Space the values by equal factors. The ends are still values, not exponents."""


class Failure(Settings):
    """What failure is. A method may override these keys of `[model]`."""

    g: Annotated[str | dict[str, str], PlainValidator(_one_or_modes), _MODES] | None = None
    """Failure is `g <= 0`. A table of named formulas is a system of failure modes."""
    system: str | None = None
    """When the system fails: "series" (any mode), "parallel" (all), or a formula of modes with and, or, at_least."""
    response: FormulaText | None = None
    """Failure is `response >= threshold`."""
    threshold: Annotated[Any, WithJsonSchema({"type": ["number", "string", "array", "object"]})] = None
    """One value, or a list, a range or a table of named values, which make the dimension `threshold`."""


class ModelKeys(Settings):
    """The other keys of `[model]` that every kind of model has."""

    batch: Count | None = None
    """The most samples that the model gets in one call."""
    invalid: Literal["bounds", "failure", "safe"] = "bounds"
    """What a sample counts as if the model gives NaN, raises, exits non-zero or times out."""


class Definitions(Settings):
    define: dict[str, FormulaText] = {}  # noqa: RUF012  (pydantic copies defaults)
    """Intermediate formulas by name, in any order."""


class MethodKeys(Settings):
    """The keys that every method has."""

    kind: str | None = None
    """Which method this is; by default, its label."""
    replicates: Replicates | None = None
    """Overrides the study's `replicates`."""
