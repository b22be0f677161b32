"""These functions draw the report's figures.

Each takes results (a study's tree, one of its groups or a list of groups) and an optional `ax`, and returns the axes.
Without `ax` it opens a pyplot figure. It raises `NothingToDraw` if the results lack what the figure needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relstudy.plot.design import partial_factors, sensitivities
    from relstudy.plot.fields import field
    from relstudy.plot.fits import probability_plot
    from relstudy.plot.groups import NothingToDraw
    from relstudy.plot.history import response
    from relstudy.plot.influence import beta_derivatives, failure_indices
    from relstudy.plot.maps import heatmap, standard_error
    from relstudy.plot.methods import comparison, convergence, efficiency, setting
    from relstudy.plot.pam import pam_error, pam_spread, pam_variance
    from relstudy.plot.periods import cumulative_pf, period_pf
    from relstudy.plot.risk import risk_shares, spectra, stripes
    from relstudy.plot.statistics import distribution, quantiles, sobol
    from relstudy.plot.surrogate import learning, predictions
    from relstudy.plot.sweeps import beta, exceedance, fragility, modes, pf, solution
    from relstudy.plot.updates import before_and_after

__all__ = [
    "NothingToDraw",
    "before_and_after",
    "beta",
    "beta_derivatives",
    "comparison",
    "convergence",
    "cumulative_pf",
    "distribution",
    "efficiency",
    "exceedance",
    "failure_indices",
    "field",
    "fragility",
    "heatmap",
    "learning",
    "modes",
    "pam_error",
    "pam_spread",
    "pam_variance",
    "partial_factors",
    "period_pf",
    "pf",
    "predictions",
    "probability_plot",
    "quantiles",
    "response",
    "risk_shares",
    "sensitivities",
    "setting",
    "sobol",
    "solution",
    "spectra",
    "standard_error",
    "stripes",
]

# A figure's module is imported when it is first used, so that the terminal can read results without matplotlib.
_HOMES = {
    "design": "partial_factors sensitivities",
    "fields": "field",
    "fits": "probability_plot",
    "groups": "NothingToDraw",
    "history": "response",
    "influence": "beta_derivatives failure_indices",
    "maps": "heatmap standard_error",
    "methods": "comparison convergence efficiency setting",
    "pam": "pam_error pam_spread pam_variance",
    "periods": "cumulative_pf period_pf",
    "risk": "risk_shares spectra stripes",
    "statistics": "distribution quantiles sobol",
    "surrogate": "learning predictions",
    "sweeps": "beta exceedance fragility modes pf solution",
    "updates": "before_and_after",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
