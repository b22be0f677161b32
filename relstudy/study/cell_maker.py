"""This module makes the cells of a resolved point, with their keys and streams. The point need not be on the grid."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from relstudy.errors import Mistake
from relstudy.keys import digest
from relstudy.models.model import FormulaModel
from relstudy.models.observed import ObservedModel
from relstudy.problem import width
from relstudy.streams import Stream
from relstudy.study import checking, failure, methods, resolving, schema
from relstudy.study.cell import Cell, Origin, Setup

REVISION = 1
"""This is the revision of the code that every result passes through: formulas, streams and the driver of plans."""

_BATCHES = (50_000, 20_000, 10_000, 5000, 2000, 1000, 500, 200, 100)
_CACHED_NUMBERS = 200_000  # in a block of a formula's samples, which then stays in the processor's cache
_MOST_NUMBERS = 250_000_000  # in any block: 2 GB


@dataclass
class CellMaker:
    header: schema.Header
    tables: Mapping[str, Any]
    has_facts: bool

    def cell(
        self,
        resolved: resolving.ResolvedPoint,
        method: methods.Method,
        variant: methods.Variant,
        origin: Origin,
        stream: Stream | None = None,
        modes: tuple[int, ...] = (),
    ) -> Cell:
        estimator = variant.estimator
        criterion = method.criterion.of_modes(modes) if modes else method.criterion
        setup = setup_of(resolved, criterion, estimator.curve, origin.thresholds, estimator.evidence)
        seed = self.header.seed if estimator.replicated else 0
        read = None if self.header.common_random_numbers else setup.values_key
        stream = stream or Stream.named(seed, read, variant.stream_name, origin.replicate)
        corrected = estimator.corrected_for and estimator.corrected_for & setup.problem().features
        key = digest(setup.key, variant.key, stream.seed, *sorted(corrected))
        key = self.roaming_key(key, resolved, method, origin) if estimator.asks_for else key
        cell = Cell(key, method.label, setup, estimator, stream, self.has_facts, origin)
        new_plan = estimator.new_plan_for(setup.problem())
        return replace(cell, key=digest(key, new_plan), earlier_key=key) if new_plan else cell

    def roaming_key(
        self, key: bytes, resolved: resolving.ResolvedPoint, method: methods.Method, origin: Origin
    ) -> bytes:
        """Widens the key of a cell that sees other values too, where tables that agree at its point may differ."""
        tables = {name: self.tables.get(name, {}) for name in ("parameters", "variables", "correlation", "model")}
        tables |= resolving.part(self.tables, ["evidence", "time", "records"])
        text = json.dumps([tables, method.overrides], default=lambda function: None)  # the setup covers a function
        draws = self.header.seed, self.header.common_random_numbers, origin.replicate
        return digest(key, text, resolved.point.values, origin.changes, origin.thresholds.start, draws)


def setup_of(
    resolved: resolving.ResolvedPoint,
    criterion: failure.Criterion,
    curve: bool,
    thresholds: range,
    evidence: bool = True,
) -> Setup:
    """A method that gives a whole `curve` may serve several thresholds, and any other serves one.

    The evidence names no stream. So an edit to it leaves the samples, and a slow model's calls at them, as they were.
    """
    key = criterion, curve, thresholds
    if key not in resolved.setups:
        resolved.setups[key] = _setup(resolved, *key)
    setup = resolved.setups[key]
    if evidence and resolved.evidence:
        return replace(setup, key=digest(setup.key, resolved.evidence), evidence=resolved.evidence)
    return setup


def _setup(resolved: resolving.ResolvedPoint, criterion: failure.Criterion, curve: bool, thresholds: range) -> Setup:
    point, source, dim = resolved.point, resolved.source, width(resolved.space)
    if (values := criterion.thresholds.resolver.at(point) if criterion.thresholds else (0.0,)) is None:
        raise checking.Reported
    reads = sorted(point.values.keys() & {*criterion.formulas.reads, *(source.reads if source else ())})
    point.points.used.update(reads, dict(criterion.formulas.definitions), source.inlined if source else ())
    fitting = next((size for size in _BATCHES if size * dim <= _CACHED_NUMBERS), _BATCHES[-1])
    batch = resolved.keys.batch or (source.batch if source else fitting)
    if resolved.keys.batch and batch * dim > _MOST_NUMBERS:
        raise Mistake(f"makes blocks of {batch * dim:.3g} numbers, too many for memory", "Lower it.", "model.batch")
    parameters = {name: point.values[name] for name in reads}
    kind = ObservedModel if criterion.formulas.observed else FormulaModel
    model = kind(criterion.formulas, parameters, source, batch, resolved.keys.invalid, bool(resolved.time))
    read = digest(resolved.space.identity, parameters)
    name = digest(
        REVISION, read, criterion.identity, resolved.source_key, batch, model.invalid, *resolved.space.corrections
    )
    if source is not None and source.time_limit is not None:
        name = digest(name, source.time_limit)
    if source is not None and source.shaken_by:
        name = digest(name, source.shaken_by.names, source.shaken_by.hashes)
    if resolved.time:
        name = digest(name, resolved.time)
    limits = tuple(0.0 - values[at] for at in thresholds) if curve else (0.0,)
    threshold = 0.0 if curve else values[thresholds[0]]
    return Setup(
        digest(name, limits, threshold),
        resolved.space,
        model,
        limits,
        threshold,
        resolved.source_key,
        read,
        time=resolved.time,
        may_fuse=source is None and not resolved.time,
    )
