"""This module evaluates the outputs at the samples A, and for Sobol indices at B and at the mixes of the two.

The mix of a group is A with that group's variables taken from B (Saltelli and others, 2010).
"""

from collections.abc import Mapping, Sequence
from typing import Protocol, cast

import numpy as np

from relstudy.algorithms.statistics import points
from relstudy.algorithms.statistics.tuning import CALLS_AT_ONCE
from relstudy.errors import CellError
from relstudy.problem import Array, Group, Problem, Values
from relstudy.streams import Stream


class Observing(Protocol):
    """The model of `statistics` gives just the outputs that were asked for, by their labels."""

    @property
    def inputs(self) -> Mapping[str, frozenset[str]]:
        """Each output may depend on these names."""


def inputs_of(problem: Problem) -> Mapping[str, frozenset[str]]:
    return cast(Observing, problem.model).inputs


def groups_read(problem: Problem, output: str | None = None) -> list[Group]:
    """Returns the groups that this output, or any, may depend on. All others have indices of exactly 0."""
    inputs = inputs_of(problem)
    names = inputs[output] if output else frozenset().union(*inputs.values())
    return [group for group in problem.space.groups if not names.isdisjoint(group.variables)]


def groups_mixed(problem: Problem, sobol: bool) -> list[Group]:
    """A lone group has all of the variance, which takes no calls to find."""
    return groups if sobol and len(groups := groups_read(problem)) > 1 else []


def calls_per_sample(mixed: Sequence[Group]) -> int:
    return len(mixed) + 2 if mixed else 1


def latent_samples(stream: Stream, dim: int, start: int, size: int, mixing: bool) -> tuple[Array, Array]:
    """Returns A and B, as two halves of the same points. Without `mixing`, B is empty."""
    u = points.normals(stream, dim * (1 + mixing), start, size)
    return u[:dim], u[dim:]


def latent_mixes(a: Array, b: Array, mixed: Sequence[Group]) -> Array:
    """Returns A, B and each mix, side by side."""
    if not mixed:
        return a
    u = np.stack([a, b, *[a] * len(mixed)], axis=1)
    for at, group in enumerate(mixed, 2):
        u[list(group.latent), at] = b[list(group.latent)]
    return u.reshape(len(a), -1)


def observed(problem: Problem, a: Array, b: Array, mixed: Sequence[Group]) -> dict[str, Array]:
    """Returns each output as `(calls_per_sample, n)` or `(size, calls_per_sample, n)`, or none if all are invalid."""
    model, n, count = problem.model, a.shape[1], calls_per_sample(mixed)
    one_by_one = model.source is not None and not (model.is_dynamic or model.is_fast_black_box)
    most = max(problem.batch, CALLS_AT_ONCE * one_by_one)
    found: dict[str, Array] = {}
    for start in range(0, n, most):
        own, other = a[:, start : start + most], b[:, start : start + most]
        # Groups are whole variables, so their values can be mixed, and the map from u runs only twice.
        first, size = problem.space.values(own), own.shape[1]
        second = problem.space.values(other) if mixed else {}
        every = [first, second, *(first | {name: second[name] for name in group.variables} for group in mixed)][:count]
        for at in range(0, count, most // size):
            together = every[at : at + most // size]
            with np.errstate(all="ignore"):
                g, outputs = problem.call(_side_by_side(together), size * len(together))
            invalid = np.isnan(np.atleast_2d(g)[0])
            # Only the note of an invalid sample reads the latent points.
            u = latent_mixes(own, other, mixed)[:, at * size :] if invalid.any() else np.empty((0, len(invalid)))
            problem.tally(u[:, : len(invalid)], invalid, outputs.errors)
            for name, value in outputs.values.items():
                if name not in found:
                    found[name] = np.full((*value.shape[:-1], count, n), np.nan)
                if found[name].shape[:-2] != value.shape[:-1]:
                    raise _changed_length(name)
                found[name][..., at : at + len(together), start : start + size] = value.reshape(
                    *value.shape[:-1], -1, size
                )
    return found


def _side_by_side(samples: Sequence[Values]) -> Values:
    if len(samples) == 1:
        return samples[0]
    return {name: np.concatenate([each[name] for each in samples], axis=-1) for name in samples[0]}


def sizes_of(found: Mapping[str, Array]) -> tuple[int, ...]:
    """A scalar output has the size 0."""
    return tuple(len(value) if value.ndim == 3 else 0 for value in found.values())


def components(problem: Problem, sizes: Sequence[int]) -> dict[str, str]:
    """Returns the label of each component, such as `x[0]`, with that of its output."""
    pairs = zip(inputs_of(problem), sizes, strict=True)
    return {f"{name}[{at}]" if size else name: name for name, size in pairs for at in range(size or 1)}


def stacked(found: Mapping[str, Array]) -> Array:
    """Returns `(components, calls_per_sample, n)`."""
    return np.concatenate([value.reshape(-1, *value.shape[-2:]) for value in found.values()])


def require_sizes(found: Mapping[str, Array], sizes: Sequence[int]) -> None:
    for name, now, before in zip(found, sizes_of(found), sizes, strict=False):
        if now != before:
            raise _changed_length(name)


def _changed_length(name: str) -> CellError:
    return CellError(f"The output {name!r} changes its length between samples. Give it one length for all.")
