"""A source that steps through time may offer more than outputs: histories to plot, and state equations for `pam`.

`variables` is always what `Space.values` gives; the source adds the parameters itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from relstudy.errors import Mistake
from relstudy.problem import Array, Values

RECORD = "ground_record"
"""Under `[records]` the space has this constant, in whose place a method puts the position of each sample's record."""


class Records(Protocol):
    """A source that is shaken by recorded ground motions has these as its `shaken_by`."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def hashes(self) -> tuple[str, ...]:
        """A record's hash does not depend on the others, so it can name the record's stream."""


@dataclass(frozen=True)
class History:
    """A history is one sample's response over time."""

    times: Array
    states: dict[str, Array]  # each as long as `times`
    loops: tuple[tuple[str, str], ...] = ()
    """These pairs of states are worth drawing against each other, such as a displacement and its restoring force."""


@runtime_checkable
class Traceable(Protocol):
    def history(self, variables: Values) -> History:
        """Returns the history of the only sample in `variables`."""


class Term(Protocol):
    """A term is a nonlinear part g of the equations of some states. It reads only a few of the states."""

    reads: tuple[int, ...]
    enters: tuple[int, ...]

    def sums(self, half_step: int, mean: Array, root: Array, points: Array, weights: Array) -> Array:
        """Returns `Σ_p weights[j, p]·g_i(mean + root·points[:, p])` for every wave, as `(enters, 1 + k, n)`.

        With k states read, `mean` is that of all states, `root` a lower triangle `(k, k, n)`, `points` `(k, p)` and
        `weights` `(1 + k, p)`. Each point also stands for its mirror image in the last axis, whose last weight has the
        other sign.
        """


class Equations(Protocol):
    """A batch of n waves follows `dz/dt = A(t)·z + c(t) + Σ g(z, t) + G(t)·w`. Time is counted in half steps."""

    @property
    def terms(self) -> Sequence[Term]: ...

    def linear(self, half_step: int) -> Array:
        """Returns the columns `[A, c, G]`, as a new array `(states, states + 2, n)`."""


@runtime_checkable
class StateSpace(Protocol):
    """Such a source has state equations under noise, with barriers on some of the states."""

    @property
    def states(self) -> tuple[str, ...]: ...

    @property
    def times(self) -> Array:
        """The times are evenly spaced, from 0."""

    @property
    def intensity(self) -> float:
        """This is Q of the white noise that has the noise's spectral density."""

    def barriers(self) -> Array:
        """Returns each state's barrier, NaN where there is none. It may run the model, so only a job may call it."""

    def why_not_additive(self) -> Mistake | None:
        """Says what keeps the noise from entering as `G(t)·w`, if anything does."""

    def simulate(self, variables: Values, n: int, every: int) -> tuple[Array, Array]:
        """Returns the peaks `(states, n)`, and the path `(times, states, n)` at `times[::every]`.

        The peaks are NaN where a wave diverged.
        """

    def equations(self, variables: Values, n: int) -> Equations: ...
