"""This module checks a variable's tables `field` and `measured`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema, model_validator
from scipy import linalg

from relstudy.errors import Mistake, Slip
from relstudy.problem import Array
from relstudy.settings import Numbers, Settings, as_tuple, to_value
from relstudy.system.threads import one_thread
from relstudy.variables.fields.factor import IMPLIED, FieldGeometry, Kernel, Sites
from relstudy.variables.marginals import Lognormal, Marginal, Normal
from relstudy.variables.matrices import MATRIX_SCHEMA, Matrix

MAX_PLACES = 5000
"""A field's factor then takes 200 MB in each process."""

_SCALE_PER_LENGTH = {"exponential": 2.0, "squared_exponential": math.sqrt(math.pi)}
_SURPRISING, _IMPOSSIBLE = 5.0, 38.0  # standard deviations between a measurement and what is expected of it
_PLACES = WithJsonSchema(MATRIX_SCHEMA | {"type": ["number", "string", "array"]})


def _axes(raw: Any, info: ValidationInfo) -> Matrix:
    """Reads one vector, or a list of them."""
    items = [to_value(item, info.context) for item in raw] if isinstance(raw, list | tuple) and raw else []
    axes = [item for item in items if isinstance(item, tuple)]
    if not axes:
        return (as_tuple(to_value(raw, info.context)),)
    if len(axes) < len(items):
        raise Mistake("mixes vectors and single numbers", "Give a vector for each axis, with one value for each place.")
    if len(set(lengths := [len(axis) for axis in axes])) > 1:
        counts = (
            f"{item if isinstance(item, str) else 'a list'} has {size}" for item, size in zip(raw, lengths, strict=True)
        )
        raise Mistake(f"has coordinates of unequal length: {', '.join(counts)}", "Give all coordinates of every place.")
    return tuple(axes)


def _places(raw: Any, info: ValidationInfo) -> Matrix:
    """Lists within a list are places, whereas names are axes."""
    axes = _axes(raw, info)
    by_place = isinstance(raw, list | tuple) and all(isinstance(item, list | tuple) for item in raw)
    return tuple(zip(*axes, strict=True)) if by_place else axes


def _check_count(count: int) -> None:
    if count > MAX_PLACES:
        remedy = "Use a coarser grid, or only the places that the model reads."
        raise Mistake(f"has {count:,} places, and the limit is {MAX_PLACES:,}", remedy, "at")


class FieldSettings(Settings):
    """Makes the variable a random field: a vector with one component at each place."""

    at: Annotated[Matrix, PlainValidator(_axes), _PLACES]
    """The coordinates of the places: the name of a vector parameter, or a list of two or three of equal length."""
    kernel: Kernel
    """How the correlation of the underlying normals falls with distance. Only the exponential makes a rough field."""
    scale_of_fluctuation: Numbers | None = None
    """The integral of the correlation along a whole line: one number, or one for each axis."""
    correlation_length: Numbers | None = None
    """The distance at which the correlation is 1/e, in place of scale_of_fluctuation."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.at) > 3:
            raise Mistake(f"has {len(self.at)} axes", 'Name one to three vectors, such as at = ["x", "z"].', "at")
        _check_count(len(self.at[0]))
        key = "scale_of_fluctuation" if self.correlation_length is None else "correlation_length"
        if (given := getattr(self, key)) is None:
            raise Mistake("is missing", "Give it, or correlation_length.", key)
        if self.scale_of_fluctuation is not None and self.correlation_length is not None:
            raise Mistake("cannot be given with scale_of_fluctuation", "Keep one of the two.", key)
        if len(lengths := as_tuple(given)) not in (1, len(self.at)):
            cause = f"has {len(lengths)} values, but the field has {len(self.at)} {'axes' if self.at[1:] else 'axis'}"
            raise Mistake(cause, "Give one number, or one for each axis.", key)
        if min(lengths) <= 0:
            raise Mistake(f"must be positive, got {min(lengths):g}", "For independent values, remove field.", key)
        if not np.isfinite(self.scaled(self.places)).all():
            raise Mistake("is out of all proportion to the coordinates", "Check their units.", key)
        return self

    @property
    def places(self) -> Array:
        """It has a row for each place, and a column for each axis."""
        return np.array(self.at).T

    @property
    def lengths(self) -> Array:
        """These are the correlation lengths along the axes."""
        given = self.correlation_length or np.divide(self.scale_of_fluctuation or 0, _SCALE_PER_LENGTH[self.kernel])
        return np.broadcast_to(given, len(self.at))

    @np.errstate(over="ignore")
    def scaled(self, places: Array) -> Array:
        return np.ascontiguousarray(places / self.lengths + 0.0)


@dataclass(frozen=True, eq=False)
class Measurements:
    """These are a field's measurements, in terms of its underlying normals."""

    places: Array  # in correlation lengths
    scores: Array
    errors: Array  # the variances of the scores
    slips: tuple[Slip, ...] = ()
    marginals: tuple[Marginal, ...] = ()  # of the field at those places

    @staticmethod
    def none(field: FieldSettings) -> "Measurements":
        return Measurements(np.zeros((0, len(field.at))), np.zeros(0), np.zeros(0))


class MeasuredSettings(Settings):
    """Measurements of a field, on which it is conditioned."""

    at: Annotated[Matrix, PlainValidator(_places), _PLACES]
    """Their places, each a list in two or three dimensions; or vector parameters, as in field.at."""
    values: Numbers
    """The measured value at each place."""
    sd: Numbers | None = None
    """For a normal field, the standard deviation of the error. Without one, the measurements are exact."""
    log_sd: Numbers | None = None
    """For a lognormal field, the standard deviation of the error's logarithm."""

    def places(self, field: FieldSettings) -> Array:
        places, count = np.array(self.at).T, len(as_tuple(self.values))
        if count == 1 and places.shape == (len(field.at), 1):  # one place, without the outer brackets
            places = places.T
        if places.shape[1] != len(field.at):
            remedy = f"Write each place as {'a number' if len(field.at) == 1 else f'a list of {len(field.at)}'}."
            raise Mistake(
                f"gives {places.shape[1]} of a place's coordinates, but the field has {len(field.at)}", remedy, "at"
            )
        _check_count(len(places))
        for key in ("values", "sd", "log_sd"):
            given = getattr(self, key)
            if (isinstance(given, tuple) or key == "values") and (count := len(as_tuple(given))) != len(places):
                raise Mistake(f"has {count} values for {len(places)} places", "Give one for each.", key)
        return places

    def of(self, field: FieldSettings, marginals: Sequence[Marginal | float]) -> Measurements:
        """`marginals` are the field's distributions at the measurements' places."""
        places, found = self.places(field), list(self._scores(marginals))
        if not found:
            return Measurements.none(field)
        kept, scores, errors = (np.array(column) for column in zip(*found, strict=True))
        sites = Sites(field.scaled(places[kept]), np.zeros(len(kept), np.intp))
        with one_thread():
            lower, used = FieldGeometry(field.kernel, np.eye(1), sites, sites, errors).of_measurements()
            # Each measurement lies so many standard deviations from what the distribution and the earlier ones say.
            whitened = linalg.solve_triangular(lower[used], scores[used], lower=True)
            distances = abs(scores - lower @ whitened) / math.sqrt(IMPLIED)
        distances[used] = abs(whitened)
        worst = int(distances.argmax())
        where = ", ".join(f"{coordinate:g}" for coordinate in places[kept[worst]])
        cause = (
            f"{as_tuple(self.values)[kept[worst]]:g} at ({where}) lies {distances[worst]:.3g} standard deviations from "
            "what the field and the other measurements lead to expect"
        )
        remedy = "Check its units. If neighbours disagree, give them an error, or choose a rougher field."
        if distances[worst] > _IMPOSSIBLE:
            raise Mistake(cause, remedy, "values")
        slips = (Slip(cause, remedy, "measured.values"),) * bool(distances[worst] > _SURPRISING)
        there = tuple(marginal for marginal in marginals if isinstance(marginal, Marginal))
        return Measurements(sites.places, scores, errors, slips, there)

    def _scores(self, marginals: Sequence[Marginal | float]) -> Iterator[tuple[int, float, float]]:
        """Yields each measurement's position, its score and that score's error. One of a constant tells nothing."""
        for at, (marginal, value) in enumerate(zip(marginals, as_tuple(self.values), strict=True)):
            if isinstance(marginal, Marginal):
                with np.errstate(all="ignore"):
                    score = float(marginal.to_u(np.array([value]))[0])
                if not math.isfinite(score):
                    raise Mistake(f"{value:g} is not a value that the field can take", "Check its units.", "values")
                yield at, score, self._error(marginal, at) ** 2

    def _error(self, marginal: Marginal, at: int) -> float:
        own = {Normal: "sd", Lognormal: "log_sd"}.get(type(marginal))
        error = 0.0
        for key in ("sd", "log_sd"):
            if (given := getattr(self, key)) is None:
                continue
            if key != own:
                cause = f"applies only to a {'normal' if key == 'sd' else 'lognormal'} field without bounds or a shift"
                raise Mistake(cause, f"Give {own}." if own else "Remove it, which makes the measurements exact.", key)
            if (error := given[at] if isinstance(given, tuple) else given) < 0:
                raise Mistake(f"must not be negative, got {error:g}", "Give 0 for an exact measurement.", key)
        return min(error / getattr(marginal, own), 1e100) if own else 0.0
