"""This module gives the types of the fields in a study's tables.

A number may be written as a formula of parameters. `Settings.model_validate(table, context=scope)` evaluates it, so a
`Settings` object holds plain values for one point. A validator reports a problem by raising `Mistake`.
"""

import math
import sys
from collections.abc import Callable
from typing import Annotated, Any, Protocol, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator, ValidationInfo, WithJsonSchema

from relstudy.errors import Mistake

Value: TypeAlias = float | tuple[float, ...]
"""A value is a number or a vector."""
Parameter: TypeAlias = Value | str
"""A sweep or a case column may also hold text, which only a Python model or a command can read."""


class Scope(Protocol):
    def evaluate(self, text: str) -> Value:
        """Returns the value of a formula of parameters. Raises `Mistake`."""


class Settings(BaseModel):
    """A checked table of a study. Each field's docstring is its help in the JSON Schema."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)


def as_tuple(value: Value) -> tuple[float, ...]:
    """Returns a vector as it is, and a number as a vector of one."""
    return value if isinstance(value, tuple) else (value,)


def to_value(raw: Any, scope: Scope | None) -> Value:
    """Evaluates a number, a formula or a list of those."""
    if isinstance(raw, list | tuple):
        if not raw:
            raise Mistake("is an empty list", "Give at least one value.")
        return tuple(to_number(item, scope) for item in raw)
    if isinstance(raw, str) and scope is not None:
        value = scope.evaluate(raw)
    elif isinstance(raw, float | int) and not isinstance(raw, bool):
        value = float(raw) if abs(raw) <= sys.float_info.max else math.nan
    else:
        remedy = "Write a number, or a formula of parameters in quotes." if scope else "Write one, without quotes."
        raise Mistake(f"must be a number, got {raw!r:.60}", "Write 1 or 0." if isinstance(raw, bool) else remedy)
    if not all(map(math.isfinite, as_tuple(value))):
        raise Mistake(f"must be finite, got {raw!r:.60}", "Give a value that is neither infinite nor NaN.")
    return value


def to_number(raw: Any, scope: Scope | None) -> float:
    value = to_value(raw, scope)
    if isinstance(value, tuple):
        raise Mistake(f"must be one number, got {len(value)} values", "Give a single value.")
    return value


def whole(least: int, most: float = 1e15) -> Callable[[Any, ValidationInfo], int]:
    """Returns a validator of whole numbers in a range, which may be written as `1e7`."""

    def validate(raw: Any, info: ValidationInfo) -> int:
        value = to_number(raw, info.context)
        # A formula such as 0.07 * 100 misses the whole number by a rounding error.
        if not math.isclose(value, round(value), rel_tol=1e-14):
            raise Mistake(f"must be a whole number, got {value!r}", "Round it.")
        if not least <= value <= most:
            bound = f"at least {least}" if value < least else f"at most {_in_full(most)}"
            raise Mistake(f"must be {bound}, got {_in_full(value)}", "Raise it." if value < least else "Lower it.")
        return round(value)

    return validate


def _in_full(number: float) -> str:
    return f"{number:,.15g}" if abs(number) >= 1e6 else f"{number:g}"


def or_word(word: str, validate: Callable[[Any, ValidationInfo], Any]) -> PlainValidator:
    """Validates a field that takes a number or one word, which is then never read as a formula."""
    return PlainValidator(lambda raw, info: raw if isinstance(raw, str) and raw == word else validate(raw, info))


def number(raw: Any, info: ValidationInfo) -> float:
    return to_number(raw, info.context)


def positive(raw: Any, info: ValidationInfo) -> float:
    if (value := to_number(raw, info.context)) <= 0:
        raise Mistake(f"must be positive, got {value:g}", "Give a value above 0.")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise Mistake(f"must not be negative, got {value:g}", "Give 0 or more.")
    return value


def _fraction(value: float) -> float:
    if not 0 < value < 1:
        raise Mistake(f"must lie between 0 and 1, got {value:g}", "Give a fraction, such as 0.1.")
    return value


NUMERIC = WithJsonSchema({"type": ["number", "string"]})
"""This is the JSON Schema of a number that may be a formula."""

Number = Annotated[float, PlainValidator(number), NUMERIC]
Positive = Annotated[float, PlainValidator(positive), NUMERIC]
NotNegative = Annotated[Number, AfterValidator(_not_negative)]
Fraction = Annotated[Number, AfterValidator(_fraction)]
Count = Annotated[int, PlainValidator(whole(1)), NUMERIC]
Numbers = Annotated[
    Value,
    PlainValidator(lambda raw, info: to_value(raw, info.context)),
    WithJsonSchema({"type": ["number", "string", "array"], "items": {"type": ["number", "string"]}}),
]
