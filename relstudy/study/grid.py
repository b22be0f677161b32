"""A study expanded into cells. Making a `Grid` checks every point, and raises all mistakes at once."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

from relstudy.errors import Mistake, StudyError
from relstudy.keys import digest
from relstudy.models.model import FormulaModel
from relstudy.streams import Stream
from relstudy.study.cell import Cell, Setup
from relstudy.study.checking import Findings, Reported, as_table, validated
from relstudy.study.failure import Criterion
from relstudy.study.layouts import Layouts
from relstudy.study.methods import Method, Variant
from relstudy.study.points import Points
from relstudy.study.schema import MOST_CELLS, TABLES, Failure, Header
from relstudy.study.sites import Site, Sites, part

REVISION = 1
"""Of the code that every result passes through: formulas, distributions, streams and the driver of plans."""

_BATCHES = (50_000, 20_000, 10_000, 5000, 2000, 1000, 500, 200, 100)
_CACHED_NUMBERS = 200_000  # in a block of a formula's samples, which then stays in the processor's cache
_MOST_NUMBERS = 250_000_000  # in any block: 2 GB
_POINTS_AFTER_A_MISTAKE = 5000  # are still checked, so that a huge study is refused in seconds


class Grid:
    """Cells are numbered by point, then method, settings, replicate and threshold."""

    def __init__(self, tables: Mapping[str, Any], folder: Path, file: str = "") -> None:
        self._findings = findings = Findings()
        self.points = points = Points(tables, folder, findings)
        self.header = Header()
        with findings.under():
            top = {key: value for key, value in tables.items() if key not in TABLES}
            self.header = validated(Header, top, points.fixed, TABLES)
        self._sites = Sites(tables, folder, points)
        self.methods: list[Method] = []
        self._stranded: list[Method] = []
        """Methods whose settings can be checked, though what failure is cannot."""
        self._criteria: list[Criterion] = []
        with findings.under("methods"):
            self._read_methods(as_table(tables.get("methods") or {"auto": {}}, "[methods.mc] with samples = 1e6"))
        self._starts = [0, *accumulate(method.cells_per_point for method in self.methods)]
        self._site: Site | None = None
        self.keys: list[bytes] = []
        self.calls: list[float] = []
        """About how many model calls each cell costs."""
        with findings.under():
            if points.count > MOST_CELLS and points.incomplete:
                raise Reported
            self._check_size()
            self._layouts = Layouts(points, self.methods, self._sites.source_class)
            self._expand()
            self.layouts = self._layouts.finished()
        if findings:
            raise StudyError(findings, file)

    def _read_methods(self, table: Mapping[str, Any]) -> None:
        plain = [raw for raw in table.values() if not (isinstance(raw, Mapping) and part(raw, Failure.model_fields))]
        shared = self._criterion({}) if plain else None
        for label, raw in table.items():
            with self._findings.under(f"methods.{label}"):
                if any(method.label.casefold() == label.casefold() for method in self.methods):
                    raise Mistake("differs from another label only in case", "Rename it.")
                method = Method(label, raw, self.header, self.points)
                own = {method.key: validated(Failure, method.overrides, None)} if method.overrides else {}
                if criterion := self._criterion(own) if own else shared:
                    method.criterion = criterion
                (self.methods if criterion else self._stranded).append(method)

    def _criterion(self, own: Mapping[str, Failure]) -> Criterion | None:
        sites = self._sites
        with self._findings.under():
            if sites.failure is not None:
                tables = {"model": sites.failure, **own}
                self._criteria.append(Criterion(tables, sites.define, sites.source_class, self.points.at(0)))
                return self._criteria[-1]
        return None

    def _check_size(self) -> None:
        per_point = sum(method.cells_per_point * method.estimates_per_cell for method in self.methods)
        per_point += sum(method.combinations for method in self._stranded)
        if (size := self.points.count * max(per_point, 1)) > MOST_CELLS:
            cause = f"has {size:,} cells ({per_point:,} at each point), above the limit of {MOST_CELLS:,}"
            raise Mistake(cause, "Shorten the sweep, the settings' lists or the replicates, or split it.", "the study")

    def _expand(self) -> None:
        findings, patience = self._findings, _POINTS_AFTER_A_MISTAKE
        for method in [*self.methods, *self._stranded]:
            method.expand()
        for point in map(self.points.at, range(self.points.count)):
            site = self._sites.at(point)
            variants = {method: method.variants_at(point) for method in [*self.methods, *self._stranded]}
            fitting = [criterion for criterion in self._criteria if self._fits(criterion, site)]
            for method in self.methods:
                if site and method.criterion in fitting:
                    with findings.under():
                        self._add(site, method, variants[method])
            if findings and (patience := patience - 1) == 0:
                break
        if findings:
            raise Reported

    def _fits(self, criterion: Criterion, site: Site | None) -> bool:
        if site is None and not (self._sites.source_class or self.points.incomplete):
            criterion.check_names({*self._sites.names, *self._sites.define}, self._findings)
        return site is not None and criterion.check(site, self._findings)

    def _add(self, site: Site, method: Method, variants: list[Variant | None]) -> None:
        problem = self._setups(site, method)[0].problem()
        estimators = [variant.estimator for variant in variants if variant]
        for estimator in estimators if problem.dim else ():
            for mistake in estimator.check(problem):
                self._findings.add(mistake, method.key, site.point.where)
        self._layouts.note(method, site, variants)
        if not self._findings:
            costs = [estimator.calls(problem) if problem.dim else 1 for estimator in estimators]
            count = method.cells_per_point
            self.keys += [self._cell(site, method, local).key for local in range(count)]
            self.calls += [costs[local * len(costs) // count] for local in range(count)]

    def _setups(self, site: Site, method: Method) -> list[Setup]:
        """One for a method that gives a whole curve, and otherwise one for each threshold."""
        key = method.criterion, method.estimator_class.curve
        if key not in site.setups:
            site.setups[key] = self._make_setups(site, *key)
        return site.setups[key]

    def _make_setups(self, site: Site, criterion: Criterion, curve: bool) -> list[Setup]:
        point, source, dim = site.point, site.source, len(site.space.names)
        values = criterion.thresholds.resolver.at(point) if criterion.thresholds else (0.0,)
        if values is None:
            raise Reported
        reads = sorted(point.values.keys() & {*criterion.formulas.reads, *(source.reads if source else ())})
        self.points.used.update(reads, dict(criterion.formulas.definitions), source.inlined if source else ())
        fitting = next((size for size in _BATCHES if size * dim <= _CACHED_NUMBERS), _BATCHES[-1])
        batch = site.keys.batch or (source.batch if source else fitting)
        if site.keys.batch and batch * dim > _MOST_NUMBERS:
            raise Mistake(f"makes blocks of {batch * dim:.3g} numbers, too many for memory", "Lower it.", "model.batch")
        parameters = {name: point.values[name] for name in reads}
        model = FormulaModel(criterion.formulas, parameters, source, batch, site.keys.invalid)
        read = digest(site.space.identity, parameters)
        name = digest(REVISION, read, criterion.identity, site.source_key, batch, model.invalid)
        if source is not None and source.time_limit is not None:
            name = digest(name, source.time_limit)
        limits = [(tuple(0.0 - value for value in values), 0.0)] if curve else [((0.0,), value) for value in values]
        return [Setup(digest(name, *pair), site.space, model, *pair, site.source_key, read) for pair in limits]

    def _cell(self, site: Site, method: Method, local: int) -> Cell:
        setups = self._setups(site, method)
        local, threshold = divmod(local, len(setups))
        combination, replicate = divmod(local, method.replicates or 1)
        variant = method.variants[combination].at(site.point)
        assert variant is not None
        seed = self.header.seed if method.estimator_class.replicated else 0
        setup = setups[threshold]
        read = None if self.header.common_random_numbers else setup.values_key
        stream = Stream.named(seed, read, variant.stream_name, replicate)
        has_facts = bool(self._sites.source_class and self._sites.source_class.quantities)
        return Cell(
            digest(setup.key, variant.key, stream.seed), method.label, setup, variant.estimator, stream, has_facts
        )

    def __len__(self) -> int:
        return len(self.keys)

    def _locate(self, number: int) -> tuple[int, Method, int]:
        index, offset = divmod(number, self._starts[-1])
        position = bisect_right(self._starts, offset) - 1
        return index, self.methods[position], offset - self._starts[position]

    def place(self, number: int) -> tuple[str, int]:
        """A cell's method, and its position among that method's cells."""
        index, method, local = self._locate(number)
        return method.label, index * method.cells_per_point + local

    def cell(self, number: int) -> Cell:
        """Builds a cell again, since a large grid's would not fit in memory. It is quickest in order."""
        index, method, local = self._locate(number)
        if self._site is None or self._site.point.index != index:
            self._site = self._sites.at(self.points.at(index))
        assert self._site is not None
        return self._cell(self._site, method, local)
