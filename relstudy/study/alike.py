"""A point is alike if it differs from the study's first point only in some numbers.

Such a point need not be resolved. The keys of its Monte Carlo cells come from templates, and small cells run in bulk.
Nothing here reports a mistake or a slip. A point that might have one is not alike, and is resolved and checked in full.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from relstudy.estimators.mc import MonteCarlo
from relstudy.formula import parse
from relstudy.keys import HOLE, KeyTemplate
from relstudy.problem import Array, width
from relstudy.settings import to_number
from relstudy.study import cell_maker, checking, schema
from relstudy.study.cell import Setup
from relstudy.study.methods import Method, Variant
from relstudy.study.points import Point
from relstudy.study.resolving import ModelTables, ResolvedPoint
from relstudy.study.slips import spreads
from relstudy.variables.settings import NUMBER_KEYS
from relstudy.variables.varying import VaryingSpace, VaryingVariable

# A method with fewer cells than this takes only a tenth of a second even if they run one by one.
_LEAST_CELLS = 100
# A cell that draws more random numbers than this would gain little. It runs by itself, so its blocks are journalled.
_MOST_NUMBERS = 250_000
_SEED = 32  # bytes


@dataclass(frozen=True)
class AlikeCells:
    """These are small Monte Carlo cells of one variant, in the form that travels to a worker."""

    setup: Setup
    """This is the setup of the study's first point."""
    space: VaryingSpace
    parameters: tuple[str, ...]
    """The model reads these varying parameters."""
    samples: int
    numbers: Array
    """Each cell has a row: the numbers of the space, then the parameters, then the limits."""
    seeds: list[bytes]


class AlikePoints:
    """These are the points that are alike for one method, with the numbers in which they differ."""

    @classmethod
    def of(
        cls, first: ResolvedPoint, tables: ModelTables, method: Method, keys: list[bytes], header: schema.Header
    ) -> Self | None:
        """`keys` are the method's at the first point. Returns None if every point needs the full check."""
        points, criterion = first.point.points, method.criterion
        variants = list(filter(None, method.variants_at(first.point)))
        if (
            points.count * len(keys) < _LEAST_CELLS
            or method.estimator_class is not MonteCarlo
            or any(resolver.varies_with for resolver in method.variants)
            or any(variant.estimator.keep for variant in variants)
            or (first.source or first.evidence or first.time or tables.records or points.unknowns)
            or (first.space.fields or first.space.is_conditional or not first.space.dim)
            or criterion.formulas.system_formula
            or not criterion.indices.isdisjoint(points.varying)
        ):
            return None
        if (names := tables.varying_variables()) is None:
            return None
        varying = [_varying(first, name) for name in names]
        if None in varying:
            return None
        space = VaryingSpace(first.space, tuple(filter(None, varying)), tables.correlation_at(first.point))
        setup = cell_maker.setup_of(first, criterion, True, range(method.thresholds))
        alike = cls(first, space, method, variants, setup, header)
        # The templates repeat how `cell_maker` makes keys. If that changes and they do not, they must not be used.
        return alike if alike.note(first.point, is_checked=True) == keys else None

    def __init__(
        self,
        first: ResolvedPoint,
        space: VaryingSpace,
        method: Method,
        variants: list[Variant],
        setup: Setup,
        header: schema.Header,
    ) -> None:
        points, criterion, model = first.point.points, method.criterion, setup.model
        self._space, self._setup, self._replicates = space, setup, method.replicates or 1
        self._formulas = [points.declared[each.name][key] for each in space.varying for key in each.keys]
        self._spreads = [
            (first.variables[each.name], {key: points.declared[each.name][key] for key in keys})
            for each in space.varying
            if (keys := spreads.KEYS.intersection(each.keys))
        ]
        self._named = sorted(points.varying.intersection(criterion.names))
        self._parameters = tuple(sorted(points.varying.intersection(model.parameters)))
        thresholds = criterion.thresholds
        self._thresholds = thresholds if thresholds and thresholds.resolver.varies_with else None
        self._read = KeyTemplate(HOLE, {**model.parameters, **dict.fromkeys(self._parameters, HOLE)})
        corrections = first.space.corrections
        self._name = KeyTemplate(
            cell_maker.REVISION, HOLE, criterion.identity, b"", model.batch, model.invalid, *corrections
        )
        self._setup_key = KeyTemplate(HOLE, [HOLE] * len(setup.limits) if self._thresholds else setup.limits, 0.0)
        self._is_common = header.common_random_numbers
        self._streams = [KeyTemplate(header.seed, HOLE, variant.stream_name, HOLE) for variant in variants]
        self._keys = [KeyTemplate(HOLE, variant.key, HOLE) for variant in variants]
        self._per_point = method.cells_per_point
        self.width = width(first.space)
        fused = setup.problem().fused
        most = min(_MOST_NUMBERS / self.width, fused.start if fused else np.inf)  # the fused path draws other numbers
        self._samples = [_small_budget(variant, most) for variant in variants]
        self._is_alike = bytearray(points.count)
        self._numbers = np.empty((points.count, len(self._formulas) + len(self._parameters) + len(setup.limits)))
        self._seeds = bytearray(_SEED * points.count * self._per_point)

    def note(self, point: Point, *, is_checked: bool = False) -> list[bytes] | None:
        """Returns the keys of the point's cells if it is alike, and then keeps what they need to run."""
        values = point.values
        if not all(isinstance(values.get(name), float) for name in self._named):
            return None
        try:
            numbers = [to_number(text, point) for text in self._formulas]
            identity = self._space.identity(self._space.marginals(numbers))
            limits = [0.0 - each for each in self._thresholds.values(point)] if self._thresholds else []
        except (ValueError, ArithmeticError, checking.Reported):  # a `Mistake` is a `ValueError`
            return None
        # Whether a zero enters the key as -0.0 or as 0.0 can depend on the point before, which only resolving knows.
        if identity is None or (not is_checked and (0 in numbers or self._has_slip(point))):
            return None
        parameters = [values[name] for name in self._parameters]
        read = self._read(identity, *parameters)
        setup_key = self._setup_key(self._name(read), *limits)
        name, replicates = None if self._is_common else read, range(self._replicates)
        seeds = [stream(name, replicate) for stream in self._streams for replicate in replicates]
        index, size = point.index, _SEED * len(seeds)
        self._is_alike[index] = True
        self._numbers[index] = [*numbers, *parameters, *(limits or self._setup.limits)]
        self._seeds[index * size : (index + 1) * size] = b"".join(seeds)
        return [self._keys[at // self._replicates](setup_key, seed) for at, seed in enumerate(seeds)]

    def _has_slip(self, point: Point) -> bool:
        for variable, texts in self._spreads:
            there = variable.model_copy(update={key: point.evaluate(text) for key, text in texts.items()})
            if any(spreads.spreads(there)):
                return True
        return False

    def samples(self, position: int) -> int:
        """Returns the samples of the method's cell at this position, or 0 if that has to run by itself."""
        point, local = divmod(position, self._per_point)
        return self._is_alike[point] and self._samples[local // self._replicates]

    def cells(self, positions: Sequence[int]) -> AlikeCells:
        """The cells at these positions must have the same `samples`."""
        numbers = self._numbers[np.array(positions) // self._per_point]
        seeds = [bytes(self._seeds[_SEED * at : _SEED * (at + 1)]) for at in positions]
        return AlikeCells(self._setup, self._space, self._parameters, self.samples(positions[0]), numbers, seeds)


def _varying(first: ResolvedPoint, name: str) -> VaryingVariable | None:
    """Returns None unless the variable is given by single numbers, and only those of its distribution are formulas."""
    entry, points = first.variables[name], first.point.points
    table: Mapping[str, Any] = points.declared[name]
    numbers = entry.numbers
    others = [raw for key, raw in table.items() if key not in ("dist", *NUMBER_KEYS)]
    if entry.data or entry.params or entry.values or not all(isinstance(raw, int | float) for raw in others):
        return None
    if not all(isinstance(number, float) for number in numbers.values()):
        return None
    keys = [key for key in numbers if isinstance(raw := table[key], str) and parse(raw).names & points.varying]
    return VaryingVariable(name, entry.dist, numbers, tuple(keys))


def _small_budget(variant: Variant, most: float) -> int:
    """Returns the variant's `samples`, or 0 if those are more than `most` or it has any other setting."""
    samples: int = getattr(variant.estimator, "samples", 0) or 0
    is_plain = samples and dict(variant.estimator) == dict(MonteCarlo(samples=samples))
    return samples if is_plain and samples <= most else 0
