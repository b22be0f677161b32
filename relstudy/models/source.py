"""A source of outputs: the part of a model that is more than a formula."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from relstudy.bundle import Bundle
from relstudy.errors import Mistake
from relstudy.estimate import Quantity
from relstudy.formula import Formula
from relstudy.problem import Outputs, Shapes, Space, Values
from relstudy.settings import Parameter, Settings

UNNAMED = "<result>"
"""The name of a source's only output when the user gave it none. It is `g`, or the response."""


def as_values(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Parameters as a batch holds them: a vector is a column."""
    return {name: np.array(value)[:, None] if isinstance(value, tuple) else value for name, value in parameters.items()}


@dataclass(frozen=True)
class Context:
    """What a source may know of the study at one point."""

    folder: Path
    """Paths are relative to it."""
    space: Space
    parameters: Mapping[str, Parameter]
    memo: dict[Any, Any]
    """Shared by all points of one run, so that files are read and hashed once."""
    define: Mapping[str, Formula] = field(default_factory=dict)
    """The formulas of `[model.define]`."""

    @property
    def shapes(self) -> Shapes:
        """Of all parameters and variables."""
        sizes = {name: len(value) if isinstance(value, tuple) else None for name, value in self.parameters.items()}
        return {**sizes, **self.space.shapes}


class Source(ABC):
    """Computes outputs for batches of samples.

    It is a small, picklable description. Whatever is costly (importing, compiling, unpacking files) happens at the
    first call and is cached in the process that makes it, which may have several threads.
    """

    journal_calls: ClassVar[bool] = False
    """If true, the runner sends out calls one sample at a time and journals each by its inputs."""
    maybe_cheap: ClassVar[bool] = False
    """If true, it stops doing so where calls turn out to be quick. The outputs must not depend on the batch."""

    @property
    @abstractmethod
    def identity(self) -> Any:
        """All that the outputs depend on besides the values it reads, its code's revision too, for `keys.digest`."""

    @property
    @abstractmethod
    def reads(self) -> frozenset[str]:
        """The variables and parameters that it uses."""

    @property
    @abstractmethod
    def outputs(self) -> Shapes | None:
        """None if only a call can tell."""

    @property
    @abstractmethod
    def batch(self) -> int:
        """The default for the most samples in a block. It never depends on a timing."""

    @property
    def time_limit(self) -> float | None:
        """Seconds after which a call is invalid. It is no part of `identity`, since valid calls hold for any limit."""
        return None

    @property
    def bundle(self) -> Bundle | None:
        return None

    @property
    def inlined(self) -> frozenset[str]:
        """The names in `[model.define]` that it works into its own formulas."""
        return frozenset()

    @property
    def withheld(self) -> Mapping[str, Mistake]:
        """Outputs that it would give with other settings, each with the mistake to report if a formula reads it."""
        return {}

    def doubt(self) -> str:
        """Why no estimate at this point can be trusted, if so. It runs with `facts`."""
        return ""

    def facts(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """The values of the settings' `quantities`, and their dimensions' labels. It runs on a worker."""
        return {}, {}

    @abstractmethod
    def __call__(self, values: Values, n: int) -> Outputs:
        """Gets what it `reads`, and must not write to it. Raises `CellError` if no sample could ever succeed."""


class SourceSettings(Settings, ABC):
    """The keys of `[model]` that belong to one kind of source."""

    default_response: ClassVar[str | None] = None
    """The output that is the response if the study names neither `g` nor `response`."""
    default_threshold: ClassVar[float | None] = None
    """The threshold of the default response."""
    quantities: ClassVar[tuple[Quantity, ...]] = ()
    """Facts about the model to store with every result."""

    def variables(self) -> Shapes:
        """Standard normal variables to add after the study's own, such as the amplitudes of a noise."""
        return {}

    @abstractmethod
    def build(self, context: Context) -> Source:
        """Runs for every point, so it must be quick. Raises `Mistake` or `StudyError`, with keys under `[model]`."""
