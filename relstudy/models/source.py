"""A source of outputs is the part of a model that is more than a formula."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from relstudy.bundle import Bundle
from relstudy.errors import Mistake
from relstudy.estimate import Quantity
from relstudy.formula import Formula
from relstudy.formula.parameters import as_values as as_values
from relstudy.formula.parameters import shapes_of
from relstudy.models.files import Disk
from relstudy.models.records.ground import Ground
from relstudy.problem import Outputs, Shapes, Space, Values
from relstudy.settings import Parameter, Settings

UNNAMED = "<result>"
"""A source's only output has this name when the user gave it none. It is `g`, or the response."""


@dataclass(frozen=True)
class Context:
    """The context is what a source may know of the study at one point."""

    folder: Path
    """Paths are relative to it."""
    space: Space
    parameters: Mapping[str, Parameter]
    memo: dict[Any, Any]
    """All points of one run share it, so that files are read and hashed once."""
    define: Mapping[str, Formula] = field(default_factory=dict)
    """These are the formulas of `[model.define]`."""
    disk: Disk = field(default_factory=Disk)
    ground: Ground | None = None
    """These are the scaled records of `[records]`."""

    @property
    def shapes(self) -> Shapes:
        """Returns the shapes of all parameters and variables."""
        return {**shapes_of(self.parameters), **self.space.shapes}


class Source(ABC):
    """A source computes outputs for batches of samples.

    It is a small, picklable description. Whatever is costly (importing, compiling, unpacking files) happens at the
    first call and is cached in the process that makes it, which may have several threads.
    """

    journal_calls: ClassVar[bool] = False
    """If true, the runner sends out calls one sample at a time and journals each by its inputs."""
    maybe_cheap: ClassVar[bool] = False
    """If true, the runner stops doing so where calls turn out to be quick. The outputs must not depend on the batch."""

    @property
    @abstractmethod
    def identity(self) -> Any:
        """Returns all that the outputs depend on besides the values that it reads, for `keys.digest`.

        That includes the revision of its code.
        """

    def earlier_key(self, values: Values) -> bytes | None:
        """Returns the hash of the identity before a correction, if that leaves the call at this one sample as it was.

        The call is then journalled under that hash, so that only the calls which were wrong are repeated.
        """
        return None

    @property
    @abstractmethod
    def reads(self) -> frozenset[str]:
        """The source uses these variables and parameters."""

    @property
    @abstractmethod
    def outputs(self) -> Shapes | None:
        """Returns the shapes of the outputs, or None if only a call can tell."""

    @property
    @abstractmethod
    def batch(self) -> int:
        """By default a block has at most this many samples. The number never depends on a timing."""

    @property
    def time_limit(self) -> float | None:
        """A call is invalid after this many seconds. `identity` leaves it out, since valid calls hold for any limit."""
        return None

    @property
    def bundle(self) -> Bundle | None:
        return None

    @property
    def shaken_by(self) -> Ground | None:
        """Each sample is shaken by one of these. `identity` leaves them out, and a call's key holds only its own."""
        return None

    @property
    def inlined(self) -> frozenset[str]:
        """The source works these names of `[model.define]` into its own formulas."""
        return frozenset()

    @property
    def withheld(self) -> Mapping[str, Mistake]:
        """Other settings would give these outputs. Each comes with the mistake to report if a formula reads it."""
        return {}

    def doubt(self) -> str:
        """Says why no estimate at this point can be trusted, if so. It runs with `facts`."""
        return ""

    def facts(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """Returns the values of the settings' `quantities`, and their dimensions' labels. It runs on a worker."""
        return {}, {}

    @abstractmethod
    def __call__(self, values: Values, n: int) -> Outputs:
        """Returns the outputs of a batch. `values` holds what the source `reads`, and must not be written to.

        Raises `CellError` if no sample could ever succeed.
        """


class SourceSettings(Settings, ABC):
    """The keys of `[model]` that belong to one kind of source."""

    default_response: ClassVar[str | None] = None
    """This output is the response if the study names neither `g` nor `response`."""
    default_threshold: ClassVar[float | None] = None
    """The default response has this threshold."""
    quantities: ClassVar[tuple[Quantity, ...]] = ()
    """These facts about the model are stored with every result."""
    has_doubts: ClassVar[bool] = False
    """If true, the source is asked for its `doubt` even though it has no `quantities`."""

    def variables(self) -> Shapes:
        """Returns standard normal variables to add after the study's own, such as the amplitudes of a noise."""
        return {}

    @abstractmethod
    def build(self, context: Context) -> Source:
        """Makes the source. It runs for every point, so it must be quick.

        Raises `Mistake` or `StudyError`, with keys under `[model]`.
        """
