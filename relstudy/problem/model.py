"""A model computes its outputs and the limit state from the variables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from relstudy.gates import System
from relstudy.problem.arrays import Array, Values


@dataclass(frozen=True, slots=True)
class Outputs:
    """A model computes these outputs for a batch."""

    values: Values
    errors: Mapping[int, str] = field(default_factory=dict)
    """Each invalid sample has a cause, by its position. Its values are NaN, or absent if all are invalid."""


class Branch(NamedTuple):
    """A branch is one choice of a `min`, a `max` or a comparison, in one component. `formula.switches` numbers them."""

    switch: int
    component: int
    choice: int
    """A choice of -1 leaves a `min` or a `max` free, but makes its result a little more extreme."""


class Switched(NamedTuple):
    """The formulas give this when some of their switches are opened, or pinned to a branch."""

    results: list[Array]
    """`g`, the response or each mode is `(rows, n)`, with a row for each argument of the opened switches."""
    margins: Mapping[int, Array]
    """A switch has `(choices, components, n)`, which is at most 0 where it would take that choice by itself."""
    extremes: list[int]
    """These switches are a `min` or a `max`, the inner ones first."""


class Model(Protocol):
    @property
    def batch(self) -> int:
        """A block has at most this many samples."""

    @property
    def modes(self) -> tuple[str, ...]:
        """A system names its failure modes. Other models have none."""

    @property
    def system(self) -> System: ...

    @property
    def invalid(self) -> Literal["bounds", "failure", "safe"]:
        """This says what an invalid sample counts as."""

    @property
    def has_response(self) -> bool:
        """If true, failure is `response >= threshold` rather than `g <= 0`."""

    @property
    def result(self) -> str:
        """This is the text of the formula for `g` or the response, and empty for a system."""

    @property
    def source(self) -> object:
        """The source of outputs, if there is one, serves a method that needs more than its values."""

    @property
    def has_switches(self) -> bool:
        """If true, the formulas have a `min`, a `max` or a comparison."""

    @property
    def is_a_sum(self) -> bool:
        """If true, the model only adds and subtracts its variables, so failure cannot end again farther out."""

    @property
    def is_dynamic(self) -> bool:
        """If true, the source is one of relstudy's own dynamic systems, which fail in countless places."""

    @property
    def is_fast_black_box(self) -> bool:
        """If true, the source is the user's own code, and takes whole batches."""

    def evaluate(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        """Returns `g` or the response `(n,)` or a system's modes `(modes, n)`, NaN where invalid; and all outputs."""

    def switched(
        self, values: Values, n: int, opened: Collection[int], pins: Collection[Branch], measure_all: bool = False
    ) -> Switched:
        """Evaluates only the formulas, on the variables and outputs of a batch. Pinned switches get margins.

        Raises `ValueError` or `Mistake` if the rows of the opened switches do not fit together.
        """
