"""A table under `[methods]` gives a kind, dimensions, and an estimator for each combination of its settings."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, get_args, get_origin

from relstudy import sensitivities
from relstudy.errors import Mistake, nearest
from relstudy.estimators import KINDS, estimator_class, over_records
from relstudy.keys import digest
from relstudy.plan import Estimator
from relstudy.study import axes, checking, failure, resolving, schema
from relstudy.study.field_notes import declared_fields
from relstudy.study.points import Point, Points, Resolver

Place = tuple[str] | tuple[str, str]
"""A place is a setting, or a key inside a setting that is a table."""

_COMMON = [*schema.MethodKeys.model_fields, *schema.Failure.model_fields]


@dataclass(frozen=True, slots=True)
class Variant:
    """A variant is one combination of a method's settings at one point."""

    estimator: Estimator
    key: bytes
    stream_name: bytes
    formulas: dict[str, float]
    """The settings that were given as formulas have these values, by the name of their coordinate."""
    settings: Mapping[str, Any]
    """These are the settings as they were written."""


class Method:
    criterion: failure.Criterion

    def __init__(
        self,
        label: str,
        raw: Any,
        header: schema.Header,
        points: Points,
        has_records: bool = False,
        survived: bool = False,
    ) -> None:
        if (
            not label.strip()
            or re.search(r'^[.\s]|^__|[.\s]$|[/\\:*?"<>|\x00-\x1f]', label)
            or len(label.encode()) > 200
        ):
            raise Mistake("is a label that cannot name a folder", "Use letters, digits, spaces, _ and -.")
        table = checking.as_table(raw, f"[methods.{label}] with a setting on each line")
        self.label = label
        self.key = f"methods.{label}"
        self._shared_draws = header.common_random_numbers
        keys = checking.validated(
            schema.MethodKeys, resolving.part(table, schema.MethodKeys.model_fields), points.fixed
        )
        self.kind = keys.kind or label
        if self.kind not in KINDS:
            remedy = nearest(self.kind, KINDS) + ("" if keys.kind else ' Or keep the label, and add kind = "...".')
            raise Mistake(f"{self.kind!r:.60} is not a kind of method", remedy, "kind" if keys.kind else "")
        self.estimator_class = over_records(self.kind) if has_records else estimator_class(self.kind)
        self.replicates = (keys.replicates or header.replicates) if self.estimator_class.replicated else None
        self.curve = self.estimator_class.curve and not points.unknowns and not survived
        """If true, one cell serves all thresholds. It cannot under a goal, or with the evidence `survived`."""
        self.overrides = resolving.part(table, schema.Failure.model_fields)
        self._settings = {key: value for key, value in table.items() if key not in _COMMON}
        always_given = {each.name for each in self.estimator_class.quantities} - self.estimator_class.added_later
        has_design_point = "design_point" in always_given
        if declared_fields(points) and "keep_samples" in self.estimator_class.model_fields and not has_design_point:
            self._settings.setdefault("keep_samples", 1)  # so that the report can draw the field at failure
        self.axes: dict[Place, list[Any]] = {}
        """Each list or range that is a dimension has these items."""
        self.dims: dict[str, list[Any]] = {}
        """These are the items' labels."""
        self._read_axes(points)
        self.combinations = math.prod(map(len, self.axes.values()))
        self.variants: list[Resolver[Variant]] = []

    def _read_axes(self, points: Points) -> None:
        given: dict[Place, Any] = {}
        for name, raw in self._settings.items():
            field = self.estimator_class.model_fields.get(name)
            if field is None or _holds(field.annotation, tuple):
                continue
            if isinstance(raw, Mapping) and _holds(field.annotation, Mapping):
                given.update({(name, key): inner for key, inner in raw.items()})
            else:
                given[name,] = raw
        before = len(points.findings)
        for place, raw in given.items():
            if isinstance(raw, list) or axes.is_range(raw):
                with points.findings.under(".".join([self.key, *place])):
                    items = axes.listed(raw, points.fixed)
                    choices = list(checking.parts_of(self.estimator_class.model_fields[place[0]].annotation))
                    if axes.is_range(raw) and int in choices:
                        items = list(dict.fromkeys(map(round, items)))
                    labels = [item if item in choices else _label(item, points.fixed) for item in items]
                    axes.distinct(labels)
                    if dim_name(place) in self.dims:
                        raise Mistake(f"makes the dimension {dim_name(place)!r} a second time", "Rename a variable.")
                    self.axes[place], self.dims[dim_name(place)] = items, labels
        if len(points.findings) > before:
            raise checking.Reported

    def expand(self) -> None:
        """Makes the variants, once their number is known to be within the limit."""
        for items in product(*self.axes.values()):
            settings = dict(self._settings)
            for place, item in zip(self.axes, items, strict=True):
                settings[place[0]] = item if len(place) == 1 else {**settings[place[0]], place[-1]: item}
            self.variants.append(Resolver(self.key, partial(self.variant, self.kind, settings)))

    def variants_at(self, point: Point) -> list[Variant | None]:
        return [resolver.at(point) for resolver in self.variants]

    def shared_across(self, points: Points) -> tuple[str, ...]:
        """The method's cells share their calls across these swept parameters, which no formula can change."""
        variant = self.variants[0].at(points.at(0))
        return tuple(dict.fromkeys(variant.estimator.shared_across)) if variant else ()

    def variant(self, kind: str, settings: Mapping[str, Any], point: Point) -> Variant:
        """The kind is this method's own, or one whose cells it asks for."""
        cls = self.estimator_class if kind == self.kind else estimator_class(kind)
        estimator = checking.validated(cls, settings, point, _COMMON)
        fields = cls.model_fields
        keyed = estimator.model_copy(update={"evidence": True})  # the setup's key says whether there is any
        drawing = keyed.model_copy(update={name: fields[name].default for name in cls.budget if name in fields})
        if self._shared_draws and point.read & point.points.varying:
            stream_name = digest(kind, {name: raw for name, raw in settings.items() if name not in cls.budget})
        else:
            stream_name = digest(kind, drawing)
        given, values = _by_place(settings), _by_place(dict(estimator))
        formulas = {
            dim_name(place) + "_value" * (place in self.axes): values[place]
            for place, raw in given.items()
            if isinstance(raw, str) and isinstance(values.get(place), int | float)
        }
        read = sensitivities.REVISION * estimator.wants_sensitivities
        key = digest(kind, cls.revision, keyed, *filter(None, [_revisions(cls), read]))
        return Variant(estimator, key, stream_name, formulas, settings)

    @property
    def asks_for_sensitivities(self) -> bool:
        return self._settings.get("sensitivities", False) is not False

    @property
    def thresholds(self) -> int:
        return len((self.criterion.thresholds and self.criterion.thresholds.labels) or [0])

    @property
    def estimates_per_cell(self) -> int:
        return self.thresholds if self.curve else 1

    @property
    def cells_per_point(self) -> int:
        return self.combinations * (self.replicates or 1) * self.thresholds // self.estimates_per_cell

    def copies(self, coordinate: str) -> bool:
        """Says whether a setting only repeats the parameter of the same name, as `variance = "variance"` does."""
        given = _by_place(self._settings)
        return any(dim_name(place) == coordinate == str(raw).strip() for place, raw in given.items())


def _revisions(cls: type[Estimator]) -> dict[str, Any]:
    """Returns the revisions of the shared code that a method runs, and of the methods whose cells it asks for."""
    asked = {f"cells of {kind}": estimator_class(kind) for kind in cls.asks_for}
    return cls.revisions() | {name: (other.revision, _revisions(other)) for name, other in asked.items()}


def _by_place(settings: Mapping[str, Any]) -> dict[Place, Any]:
    found: dict[Place, Any] = {}
    for name, raw in settings.items():
        found.update({(name, key): raw[key] for key in raw} if isinstance(raw, Mapping) else {(name,): raw})
    return found


def dim_name(place: Place) -> str:
    return re.sub(r"\W+", "_", "_".join(place).removesuffix("]"))


def _holds(annotation: Any, container: type) -> bool:
    origin = get_origin(annotation) or annotation
    if isinstance(origin, type) and issubclass(origin, tuple | list | Mapping):
        return issubclass(origin, Mapping) == (container is Mapping)
    return any(_holds(argument, container) for argument in get_args(annotation))


def _label(item: Any, constants: Point) -> Any:
    """A formula of constants is labelled by its value, and a word or any other formula by its text."""
    if isinstance(item, str):
        try:
            value = constants.evaluate(item)
        except Mistake:
            return item
        return item if isinstance(value, tuple) else float(f"{value:.12g}")
    return item if isinstance(item, int | float) else str(item)
