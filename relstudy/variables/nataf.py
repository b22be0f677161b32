"""The Nataf model needs the correlation r of two standard normals that gives their variables the correlation ρ.

With each standardised variable expanded in orthonormal Hermite polynomials of its normal, x = Σ aₖ hₖ(u), Mehler's
formula turns the double integral for ρ into the power series ρ(r) = Σ aₖ bₖ rᵏ. The coefficients come from the
trapezoidal rule, once per distribution.
"""

import functools
import math

import numpy as np

from relstudy.errors import Mistake
from relstudy.problem import Array, Atoms
from relstudy.variables import marginals, roots

_TERMS = 200
_STEP = 1 / 32
_U = np.arange(-36, 36 + _STEP / 2, _STEP)
_ROOT_WEIGHT = math.sqrt(_STEP) * (2 * math.pi) ** -0.25 * np.exp(-(_U**2) / 4)
_POWERS = np.arange(1, _TERMS + 3)


@functools.lru_cache(maxsize=8192)
def normal_correlation(first: marginals.Marginal, second: marginals.Marginal, rho: float) -> float:
    """Returns the r that gives `rho`. Raises `Mistake` if there is none."""
    if isinstance(first, marginals.Normal | marginals.Lognormal) and isinstance(
        second, marginals.Normal | marginals.Lognormal
    ):
        return _closed_form(
            *(m.log_sd if isinstance(m, marginals.Lognormal) else 0.0 for m in (first, second)), rho=rho
        )
    (x, a), (y, b) = _expansion(first), _expansion(second)
    least, most = float(x @ y[::-1]), float(x @ y)
    _check_range(rho, least, most)
    # Two more terms stand for all the rest, and make the series exact at r = ±1, where it converges slowest.
    terms = a * b
    odd, even = (most - least) / 2 - terms[::2].sum(), (most + least) / 2 - terms[1::2].sum()
    terms = np.append(terms, [odd, even])
    return roots.solve(lambda r: float(terms @ r**_POWERS), rho, -1.0, 1.0)


def _closed_form(*log_sds: float, rho: float) -> float:
    """Solves ρ = (exp(r s t) - 1) / √((exp(s²) - 1)(exp(t²) - 1)) for r. A normal is a lognormal's limit at s = 0."""
    product = math.prod(log_sds)
    slope = math.prod(s / math.sqrt(math.expm1(min(s * s, 700))) for s in log_sds if s * s)
    if not product:
        _check_range(rho, -slope, slope)
        return rho / slope
    _check_range(rho, slope * math.expm1(-product) / product, slope * math.expm1(min(product, 700)) / product)
    return math.log1p(rho * product / slope) / product


def _check_range(rho: float, least: float, most: float) -> None:
    if not least < rho < most:
        raise Mistake(
            f"their distributions allow only correlations between {least:.4g} and {most:.4g}, got {rho:g}",
            "Give a value inside that range.",
        )


@functools.lru_cache(maxsize=1024)
def _expansion(marginal: marginals.Marginal) -> tuple[Array, Array]:
    """Returns the standardised variable on the grid, times the root of the rule's weight, and then a₁, a₂, ..."""
    with np.errstate(all="ignore"):
        x = marginal.to_x(_U) - marginal.at(0.0)
    known = np.isfinite(x)
    x = np.where(known, x, 0) * _ROOT_WEIGHT
    x -= (x @ _ROOT_WEIGHT) * _ROOT_WEIGHT
    sd = math.hypot(*x)
    # The variance has not converged if the ends of the grid still add to it.
    if not sd or np.abs(x[known][[0, -1]]).max() > 1e-4 * sd:
        raise Mistake(
            "one of them has no finite variance, or tails too heavy to integrate, so no correlation is defined",
            "Truncate it with lower and upper, or remove the pair.",
        )
    return x / sd, _of_steps(marginal.atoms) if marginal.atoms else _on_the_grid() @ x / sd


def _of_steps(atoms: Atoms) -> Array:
    """The grid would misplace a discrete variable's steps. One of height d at t adds d·φ(t)·hₖ₋₁(t)/√k to aₖ."""
    values, probabilities, edges = atoms
    at, sd = edges[1:-1], math.sqrt(probabilities @ (values - probabilities @ values) ** 2)
    terms = _hermite(at, np.diff(values) * np.exp(-(at**2) / 2) / math.sqrt(2 * math.pi))
    return np.asarray(terms[:-1].sum(axis=1) / np.sqrt(_POWERS[:_TERMS]) / sd)


@functools.cache
def _on_the_grid() -> Array:
    return _hermite(_U, _ROOT_WEIGHT)[1:]


def _hermite(u: Array, factor: Array) -> Array:
    """Returns h₀, h₁, ... at `u`, each times the factor."""
    rows = [factor, u * factor]
    for k in range(1, _TERMS):
        rows.append((u * rows[k] - math.sqrt(k) * rows[k - 1]) / math.sqrt(k + 1))
    return np.array(rows)
