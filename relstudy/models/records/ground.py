"""The ground at one point of a study is a set of scaled records, of which each sample takes one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relstudy.bundle import Bundle
from relstudy.keys import digest
from relstudy.models.records.accelerogram import Accelerogram
from relstudy.models.samples import place, take
from relstudy.problem import Array, Indices, Outputs, Values
from relstudy.state_space import RECORD

GROUND, GROUND_DT, GROUND_POINTS = "ground", "ground_dt", "ground_points"
_FILE = "accelerations"


@dataclass(frozen=True)
class Suite:
    """A suite holds records as they were read. Their values lie in a bundle, which goes to each worker once."""

    names: tuple[str, ...]
    hashes: tuple[str, ...]
    """A record's hash covers its content, and is the same whichever others are in the suite."""
    steps: tuple[float, ...]
    starts: tuple[int, ...]
    """The records lie end to end in `values`. The last number is where they all end."""
    bundle: Bundle

    @classmethod
    def of(cls, names: Sequence[str], records: Sequence[Accelerogram]) -> "Suite":
        hashes: dict[str, None] = {}
        for record in records:
            own = digest(record.acceleration, record.dt)
            while own.hex() in hashes:  # a copy gets samples of its own
                own = digest(own)
            hashes[own.hex()] = None
        values = np.concatenate([record.acceleration for record in records]).astype("<f8")
        starts = np.cumsum([0, *(len(record.acceleration) for record in records)]).tolist()
        steps = tuple(record.dt for record in records)
        return cls(tuple(names), tuple(hashes), steps, tuple(starts), Bundle({_FILE: values.tobytes()}))

    @property
    def values(self) -> Array:
        return np.frombuffer(self.bundle.files[_FILE], "<f8")

    def record(self, index: int) -> Accelerogram:
        return Accelerogram(self.values[self.starts[index] : self.starts[index + 1]], self.steps[index])


@dataclass(frozen=True)
class Ground:
    """This class implements `state_space.Records`. The variable `RECORD` holds the position of each sample's record."""

    suite: Suite
    factors: tuple[float, ...]
    identity: Any
    """This says how a record is scaled. It leaves out the records, so a call's key outlasts the others' edits."""
    reads: frozenset[str]
    """These are `RECORD`, and the parameters of the scale."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.suite.names

    @property
    def hashes(self) -> tuple[str, ...]:
        return self.suite.hashes

    def scaled(self, index: int) -> Accelerogram:
        record = self.suite.record(index)
        return Accelerogram(self.factors[index] * record.acceleration, record.dt)

    def positions(self, values: Values, n: int) -> Indices:
        return np.broadcast_to(values[RECORD], n).astype(np.intp)

    def each_record(self, compute: Callable[[Accelerogram, Values, int], Outputs], values: Values, n: int) -> Outputs:
        """Returns the outputs of a batch. `compute` gets the samples of one record at a time."""
        positions = self.positions(values, n)
        order = np.argsort(positions, kind="stable")
        outputs: dict[str, Array] = {}
        errors: dict[int, str] = {}
        done = 0
        for samples in groups_by(positions):
            index, size = positions[samples[0]], len(samples)
            given = compute(self.scaled(index), take(values, samples, n), size)
            place(outputs, given.values, slice(done, done := done + size), n)
            errors |= {int(samples[at]): text for at, text in given.errors.items()}
        back = np.argsort(order)
        return Outputs({name: value[..., back] for name, value in outputs.items()}, self.blamed(errors, positions))

    def blamed(self, errors: dict[int, str], positions: Indices) -> dict[int, str]:
        return {at: f"under the record {self.names[positions[at]]}, {text}" for at, text in errors.items()}

    def for_key(self, values: Values) -> Values:
        """Returns one call's inputs with its record's hash, since the position changes when a record is added."""
        return {**values, RECORD: self.hashes[self.positions(values, 1)[0]]}

    @cached_property
    def longest(self) -> float:
        return max(self.suite.record(index).duration for index in range(len(self.names)))


def groups_by(labels: Any) -> Iterator[Indices]:
    """Yields the positions of each label, the lowest label first."""
    order = np.argsort(labels, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
