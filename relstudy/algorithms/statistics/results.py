"""This module turns a description of the outputs into a result, and says what cannot be trusted in it."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from relstudy.algorithms import Rule
from relstudy.algorithms.statistics import outputs
from relstudy.algorithms.statistics.summary import Description
from relstudy.algorithms.statistics.tuning import FEWEST, UNSEEN
from relstudy.estimate import ENDS, Quantity, Result, Status
from relstudy.problem import Array, Mask, Problem
from relstudy.streams import Stream

_RANGED = {
    "output_mean": ("mean", ()),
    "output_sd": ("standard deviation", ()),
    "output_quantile": ("quantile", ("probability",)),
    "histogram": ("probability of the bin", ("bin",)),
    "sobol_first": ("first-order Sobol index", ("variable",)),
    "sobol_total": ("total Sobol index", ("variable",)),
}
QUANTITIES = (
    *(
        Quantity(name + end, form.format(text), ("output", *dims))
        for name, (text, dims) in _RANGED.items()
        for end, form in ENDS.items()
    ),
    Quantity("bin_start", "lower end of the bin", ("output", "bin")),
    Quantity("bin_stop", "upper end of the bin", ("output", "bin")),
    Quantity("sobol_members", "random components that the indices are of", ("variable",)),
    Quantity("surrogate_error", "error in predicting unseen calls, as a share of their sd", ("output",)),
)
_MOST_NAMED = 4
_PROBED = Rule(at_once=1000, most=10**7)  # samples of the variables alone, which cost no calls
_WIDEST = 1e70  # span of values whose fourth powers can still be added up


def all_invalid() -> Result:
    return Result(Status.ERROR, "No sample was valid. Mend the model.")


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _seldom_changed(problem: Problem, rows: list[int], n: int) -> list[int]:
    """These discrete rows' probabilities depend on other variables, so only samples show how often they change."""
    seen: dict[int, Counter[float]] = {row: Counter() for row in rows}
    size, most = max(problem.batch, _PROBED.at_once), min(n, _PROBED.most)
    for start in range(0, most, size):
        if not seen:
            break
        x = problem.space.to_x(Stream.named("rare values", start).normals(problem.dim, min(size, most - start)))
        for row, counts in seen.items():
            counts.update(x[row].tolist())
        seen = {row: each for row, each in seen.items() if each.total() - max(each.values()) < FEWEST.rare_values}
    return list(seen)


class Appraisal:
    def __init__(
        self, problem: Problem, sizes: Sequence[int], found: Description, probabilities: Array, sobol: bool
    ) -> None:
        self._problem, self._found, self._probabilities, self._sobol = problem, found, probabilities, sobol
        self._components = outputs.components(problem, sizes)
        read = {name: set(outputs.groups_read(problem, name)) for name in outputs.inputs_of(problem)}
        groups = problem.space.groups
        self._reads = np.array([[group in read[name] for group in groups] for name in self._components.values()], bool)
        self._flat: Mask = found.extremes[:, 0] == found.extremes[:, 1]
        self._certain = self._flat & ~self._reads.any(axis=1)

    def named(self, which: Mask) -> str:
        return listed(name for name, chosen in zip(self._components, which, strict=True) if chosen)

    def of_samples(self, samples: int, valid: int, setting: str, may_be_heavy: Mask) -> Result:
        """More samples come from raising the `setting`."""
        result = self.result(samples)
        if valid < FEWEST.samples and not self._certain.all():
            result = result.flagged(Status.UNRELIABLE, f"{valid} samples are too few for an interval. Raise {setting}.")
        _, low, high = self._found.quantiles
        if (unbounded := (np.isinf(low) | np.isinf(high))[~self._certain].any(axis=0)).any():
            wanted = self._probabilities[unbounded]
            needed = math.ceil(math.log(0.025) / math.log1p(-np.minimum(wanted, 1 - wanted).min()))
            cause = f"{valid:,} samples cannot bound the quantile at {listed(f'{p:.10g}' for p in wanted)}"
            result = result.flagged(Status.UNRELIABLE, f"{cause}. Raise {setting}, for at least {needed:,} samples.")
        if (undecided := may_be_heavy & (self._found.heavy == 0)).any():
            cause = f"{self.named(undecided)}: {valid:,} samples cannot rule out a heavy tail, which would raise the sd"
            result = result.flagged(Status.APPROXIMATE, f"{cause}. Use the quantiles, or raise {setting}.")
        return self.with_doubts(result, valid, setting)

    def with_doubts(self, result: Result, n: int, setting: str) -> Result:
        """Flags what `n` evaluations of the model may have missed. More come from raising the `setting`."""
        heavy = self._found.heavy
        if heavy.any():
            what = "mean, sd and Sobol indices" if self._sobol else "mean and sd"
            result = result.flagged(
                Status.UNRELIABLE,
                f"{self.named(heavy > 0)}: a heavy tail makes the intervals of the {what} doubtful, since the variance "
                f"rests on about {heavy[heavy > 0].min():.0f} of the samples. It may be infinite. Use the quantiles, "
                f"or raise {setting}.",
            )
        spans = np.diff(self._found.extremes)[:, 0]
        if (extreme := ~self._flat & ((spans > _WIDEST) | (spans < 1 / _WIDEST))).any():
            cause = f"{self.named(extreme)}: the values are too large or too small for a variance"
            result = result.flagged(Status.UNRELIABLE, f"{cause}. Use the quantiles, or other units.")
        if rare := list(self._rarely_changing(n)):
            cause = f"{listed(rare)}: too few of the {n:,} samples have the rare values to show their effect"
            result = result.flagged(Status.UNRELIABLE, f"{cause}. Raise {setting}, or sweep those values.")
        if (flat := self._flat & ~self._certain).any():
            result = result.flagged(
                Status.APPROXIMATE,
                f"{self.named(flat)}: all {n:,} samples gave the same value, so the intervals have no width. Other "
                f"values may still have a probability of up to {min(UNSEEN / n, 1):.1g}.",
            )
        return result

    def _rarely_changing(self, n: int) -> Iterator[str]:
        space = self._problem.space
        read = {row for group in outputs.groups_read(self._problem) for row in group.rows}
        for row, atoms in space.discrete.items():
            if row in read and row not in space.moving and 0 < n * (1 - atoms.probabilities.max()) < FEWEST.rare_values:
                yield space.names[row]
        yield from (
            space.names[row] for row in _seldom_changed(self._problem, sorted(read.intersection(space.moving)), n)
        )

    def result(self, samples: int) -> Result:
        found, groups = self._found, self._problem.space.groups
        moments, level = np.array(found.moments), found.extremes[:, :1]
        with np.errstate(invalid="ignore"):
            ranged = {
                "output_mean": np.where(self._flat, level[:, 0], moments[..., 0]),
                "output_sd": np.where(self._flat, 0, np.sqrt(np.maximum(moments[..., 1], 0))),
                "output_quantile": np.where(self._certain[:, None], level, found.quantiles),
                "histogram": np.array(found.shares),
            }
        extras = {"bin_start": found.bins[:, 0], "bin_stop": found.bins[:, 1]}
        labels = {"output": list(self._components), "probability": self._probabilities.tolist()}
        message = ""
        if self._sobol and groups:
            ranged["sobol_first"], ranged["sobol_total"] = self._indices(moments[..., 2:])
            extras["sobol_members"] = np.array([len(group.rows) for group in groups], float)
            labels["variable"] = [group.name for group in groups]
            if joint := [group.name for group in groups if len(group.rows) > 1]:
                message = f"Dependent variables, vectors and fields count as one group each: {listed(joint)}."
        extras |= {name + end: own for name, each in ranged.items() for end, own in zip(ENDS, each, strict=True)}
        return Result(Status.OK, message, extras, labels, samples)

    def _indices(self, estimated: Array) -> tuple[Array, Array]:
        """Indices lie between 0 and 1, and a first-order one is at most the total, though their estimates need not."""
        groups, reads = self._problem.space.groups, self._reads
        indices = np.zeros((2, 3, *reads.shape))
        mixed = set(outputs.groups_mixed(self._problem, True))
        # An interval moves with its estimate, or one that strays would leave a falsely narrow rest.
        inside = np.clip(estimated + (np.clip(estimated[0], 0, 1) - estimated[0]), 0, 1)
        indices[..., [group in mixed for group in groups]] = np.split(inside, 2, axis=-1)
        alone = np.asarray(reads.sum(axis=1) == 1)
        first, total = np.where(reads & ~self._flat[:, None], np.where(alone[:, None], 1, indices), 0)
        first[:2] = np.minimum(first[:2], total[0])
        return first, total
