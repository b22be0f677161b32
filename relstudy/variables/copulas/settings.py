"""This module checks one entry of `copulas`, and makes its block of dependence."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, ValidationInfo, WithJsonSchema, model_validator

from relstudy.errors import Mistake, nearest
from relstudy.problem import Array
from relstudy.settings import Number, Settings, to_number
from relstudy.system.threads import one_thread
from relstudy.variables import matrices
from relstudy.variables.copulas.archimedean import ClaytonCopula, FrankCopula, GumbelCopula, TwoVariables
from relstudy.variables.copulas.elliptical import GaussianCopula, StudentCopula
from relstudy.variables.marginals import Marginal
from relstudy.variables.matrices import Labels, Matrix, Partner

_OF_TWO: dict[str, type[ClaytonCopula | GumbelCopula | FrankCopula]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}
_CORNERS = {"clayton": "low", "gumbel": "high"}
_SYNONYMS = {"normal": "gaussian", "gauss": "gaussian", "student": "t", "student-t": "t", "student_t": "t"}
_NO_TAU = 1e-12  # A sweep through 0 may miss it by rounding.
_STEP = 1e-4  # of the central differences for α


def _family(raw: Any) -> Any:
    return _SYNONYMS.get(name := raw.strip().lower(), name) if isinstance(raw, str) else raw


def _tau(raw: Any, info: ValidationInfo) -> float | Matrix:
    if isinstance(raw, list | tuple):
        return matrices.to_matrix(raw, info.context)
    if not -1 < (tau := to_number(raw, info.context)) < 1:
        raise Mistake(
            f"must lie strictly between -1 and 1, got {tau:g}", "Give Kendall's τ, not the copula's parameter."
        )
    return tau if abs(tau) > _NO_TAU else 0.0


class CopulaSettings(Settings):
    """A copula, which joins variables and leaves each its own distribution."""

    variables: Labels
    """Two variables, or any number for gaussian and t. A vector's name stands for all of its components."""
    family: Annotated[Literal["gaussian", "t", "clayton", "gumbel", "frank"], BeforeValidator(_family)]
    """Clayton ties the low values most closely, gumbel the high ones, and t both."""
    tau: Annotated[
        float | Matrix,
        PlainValidator(_tau),
        WithJsonSchema(matrices.MATRIX_SCHEMA | {"type": ["number", "string", "array"]}),
    ]
    """Kendall's rank correlation: one number for all pairs, or a matrix."""
    df: Number | None = None
    """For t, the degrees of freedom. Fewer tie the extremes more closely."""
    flip: Labels = ()
    """For clayton and gumbel, the variables whose high and low swap places. A negative tau needs exactly one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.family != "t" and self.df is not None:
            raise Mistake(f"does not apply to {self.family}", 'Remove it, or set family = "t".', "df")
        if self.family == "t" and self.df is None:
            raise Mistake("is missing", "Give the t copula's degrees of freedom, such as df = 4.", "df")
        if self.df is not None and self.df < 1:
            raise Mistake(f"must be at least 1, got {self.df:g}", "Raise it.", "df")
        if self.flip and self.family not in _CORNERS:
            remedy = "Remove it. The sign of tau gives the direction."
            raise Mistake(f"does not apply to {self.family}, which ties opposite corners alike", remedy, "flip")
        return self

    def taus(self, labels: Sequence[str]) -> Array:
        matrices.check_labels(labels, self.tau if isinstance(self.tau, tuple) else None, "tau")
        return np.where(np.eye(len(labels)), 1.0, self.tau)

    def block(self, partners: list[Partner]) -> "Copula":
        taus = self.taus(labels := [partner.label for partner in partners])
        signs = self._signs(labels, taus[0, 1]) if self.family in _OF_TWO else [1] * len(partners)
        # A sweep may take an sd to 0, which leaves the others with the same kind of copula.
        random = {at: marginal for at, (_, _, marginal) in enumerate(partners) if isinstance(marginal, Marginal)}
        # The methods condition on a discrete variable by its score, which must therefore be linear in `u`.
        discrete = [at for at in random if random[at].discrete and self.family != "gaussian"]
        if len(discrete) > 1:
            cause = f"has two discrete variables, {labels[discrete[0]]} and {labels[discrete[1]]}"
            raise Mistake(cause, 'Use family = "gaussian", or make one conditional on the other.', "variables")
        order = [*discrete, *(at for at in random if at not in discrete)]
        taus = taus[np.ix_(order, order)]
        if len(order) < 2 or (self.family != "t" and not np.triu(taus, 1).any()):
            return Copula([], [], GaussianCopula(np.eye(0)))
        transform: TwoVariables | GaussianCopula | StudentCopula
        if self.family in _OF_TWO:
            transform = TwoVariables(
                _OF_TWO[self.family].of(abs(float(taus[0, 1]))), (signs[order[0]], signs[order[1]])
            )
        else:
            with one_thread():
                lower = matrices.cholesky(np.sin(np.pi / 2 * taus), "Weaken the strongest values of tau.")
            transform = StudentCopula(lower, self.df) if self.df else GaussianCopula(lower)
        identity = [("copula", self.family, labels, self.tau, self.df, signs)]
        return Copula([partners[at].row for at in order], identity, transform)

    def _signs(self, labels: list[str], tau: float) -> list[int]:
        """Returns -1 for each mirrored variable of a pair."""
        if len(labels) != 2:
            cause = f"{self.family} joins two variables, got {len(labels)}"
            raise Mistake(cause, "Use gaussian or t for more.", "variables")
        if self.family not in _CORNERS:
            return [1, -1 if tau < 0 else 1]
        for name in self.flip:
            if name not in labels and name not in self.variables:
                raise Mistake(f"names {name!r}, which is not in this copula", nearest(name, labels), "flip")
            if self.flip.count(name) > 1:
                raise Mistake(f"names {name} twice", "Name each variable once.", "flip")
        signs = [-1 if {label, label.partition("[")[0]} & {*self.flip} else 1 for label in labels]
        if tau < 0 and signs[0] == signs[1]:
            corner, other = _CORNERS[self.family], "high" if self.family == "clayton" else "low"
            remedy = f'The choice changes pf: flip = ["{labels[0]}"] ties {other} {labels[0]} to {corner} {labels[1]}.'
            raise Mistake(
                f"must name exactly one variable, since tau is negative, got {signs.count(-1)}", remedy, "flip"
            )
        if tau > 0 and signs[0] != signs[1]:
            cause = "names one variable, which makes the dependence negative, but tau is positive"
            raise Mistake(cause, "Name none or both, or give a negative tau.", "flip")
        return signs


@dataclass(frozen=True, eq=False)
class Copula:
    """This `Dependence` gives each component one latent variable."""

    rows: list[int]
    identity: list[Any]
    transform: TwoVariables | GaussianCopula | StudentCopula
    corrections: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        return len(self.rows)

    def latent_names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return names

    @np.errstate(all="ignore")
    def to_scores(self, u: Array) -> Array:
        return self.transform.to_scores(u)

    def to_latent(self, z: Array) -> Array:
        return self.transform.to_latent(z)

    def importance(self, alpha: Array, u: Array) -> Array:
        """Der Kiureghian's importance vector is D J⁻ᵀ α, where J = ∂z/∂u and D holds the lengths of its rows."""
        steps = _STEP * np.eye(self.dim)
        jacobian = (self.to_scores(u[:, None] + steps) - self.to_scores(u[:, None] - steps)) / (2 * _STEP)
        if not (np.diag(jacobian) > 0).all():  # so far out that the map has gone flat
            return alpha
        return np.asarray(np.linalg.norm(jacobian, axis=1) * np.linalg.solve(jacobian.T, alpha))
