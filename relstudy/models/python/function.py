"""A Python function serves as a source of outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from relstudy.bundle import Bundle
from relstudy.errors import CellError
from relstudy.models.python import calling, packing
from relstudy.models.python.runtime import Runtime, runtime
from relstudy.models.samples import take
from relstudy.models.source import UNNAMED, Source
from relstudy.problem import Array, Outputs, Space, Values, width
from relstudy.streams import Stream

_PROBE_SAMPLES = 4


@dataclass(frozen=True)
class PythonFunction(Source):
    revision: ClassVar[int] = 1
    vectorized: ClassVar[bool]
    outputs: ClassVar[None] = None

    packed: packing.Packed
    keywords: Mapping[str, str]
    """This names the function's argument for each variable and parameter that it reads."""
    space: Space

    @property
    def identity(self) -> Any:
        return ["python", self.revision, self.packed.identity, self.vectorized]

    @property
    def reads(self) -> frozenset[str]:
        return frozenset(self.keywords)

    @property
    def bundle(self) -> Bundle:
        return self.packed.bundle

    def _evaluate(self, values: Values, n: int) -> Outputs:
        arguments = {keyword: values[name] for name, keyword in self.keywords.items()}
        return self._runtime().evaluate(arguments, n, self.vectorized)

    def _runtime(self) -> Runtime:
        return runtime(self.packed.recipe, self.bundle)


class SampleFunction(PythonFunction):
    """The function takes one sample. It may need microseconds or minutes, so the runner decides how to send calls."""

    vectorized = False
    journal_calls = True
    maybe_cheap = True
    batch = 100

    def __call__(self, values: Values, n: int) -> Outputs:
        return self._evaluate(values, n)


class BatchFunction(PythonFunction):
    """The function takes arrays of samples."""

    vectorized = True

    @property
    def batch(self) -> int:
        return max(100, min(20_000, 2_000_000 // max(1, width(self.space))))

    def __call__(self, values: Values, n: int) -> Outputs:
        if n > 1 and not self._runtime().probed:
            self._probe(values, min(n, _PROBE_SAMPLES))
            self._runtime().probed = True
        return self._evaluate({name: self._filled(name, value, n) for name, value in values.items()}, n)

    def _filled(self, name: str, value: Any, n: int) -> Any:
        """Gives a variable a value for each sample, even if it is a constant. The period stays one number."""
        if name not in self.space.shapes or isinstance(value, float):
            return value
        size = self.space.shapes[name]
        return np.broadcast_to(value, (n,) if size is None else (size, n))

    def _probe(self, values: Values, n: int) -> None:
        """Checks that a sample's outputs do not depend on the others in its batch.

        `R - np.sum(x)` and `R - np.max([S1, S2])` have the right shape and the wrong values. The probe's samples are
        fixed and far apart, since those of a gradient lie too close together to show it.
        """
        variables = self.space.values(Stream.named("probe").normals(self.space.dim, n).clip(-1.5, 1.5))
        variables |= {name: value for name, value in values.items() if isinstance(value, float)}  # type: ignore[misc]
        samples = {name: self._filled(name, variables.get(name, value), n) for name, value in values.items()}
        together = self._evaluate(samples, n).values
        for position in (0, n - 1):
            sample = take(samples, [position], n)
            alone = self._evaluate(sample, 1).values
            for name in alone.keys() & together.keys():
                # A function that draws random numbers of its own differs from itself too.
                if _differs(alone[name], together[name], position) and np.array_equal(
                    alone[name], self._evaluate(sample, 1).values.get(name, np.nan), equal_nan=True
                ):
                    what = "its result" if name == UNNAMED else f"its output {name!r}"
                    raise CellError(
                        f"The function is not vectorised: {what} for one sample changes with the other samples in the "
                        "batch. Give np.sum, np.max and their like axis=0, compare with np.maximum, and index a "
                        f"vector as x[0], {calling.ONE_AT_A_TIME}"
                    )


def _differs(alone: Array, together: Array, position: int) -> bool:
    """Says whether a sample's output alone differs from its output in a batch.

    It allows for rounding, and for an iteration that goes on until all samples have converged.
    """
    if alone.shape[:-1] != together.shape[:-1]:
        return True
    finite = together[np.isfinite(together)]
    tolerance = 1e-3 * np.ptp(finite) if finite.size else 0.0
    return not np.allclose(alone[..., 0], together[..., position], rtol=1e-5, atol=tolerance, equal_nan=True)
