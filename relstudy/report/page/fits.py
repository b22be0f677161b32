"""The report shows each distribution that was fitted to data, as a table and a probability plot."""

from collections.abc import Iterator

import xarray as xr

from relstudy import plot
from relstudy.plot.text import number, percent
from relstudy.report.choice import Choice
from relstudy.report.table import Table
from relstudy.study.fits import LEVEL, PROBABILITIES, fits_of


def fit_figures(tree: xr.DataTree) -> Iterator[Choice]:
    caption = "Data that follow the family lie near the most likely fit. A predictive fit is wider, for want of data."
    for fit in fits_of(tree.attrs):
        options = {"variable": fit.variable, "where": fit.where}
        yield Choice(
            "Probability plots", plot.probability_plot, [tree.to_dataset()], caption, [*options.values()], options
        )


def fit_tables(tree: xr.DataTree) -> Iterator[Table]:
    if not (fits := fits_of(tree.attrs)):
        return
    names = [f"{fit.variable} at {fit.where}" if fit.where else fit.variable for fit in fits]
    yield Table(
        "Fits and their tests",
        ["variable", "family", "data", "fit", "most likely parameters", "log-likelihood", "A²", "p"],
        [
            [
                *(name, fit.dist, f"{fit.count:,}", fit.used),
                ", ".join(f"{key} = {number(value, 6)}" for key, value in fit.parameters.items()),
                *(number(fit.log_likelihood, 6), number(fit.statistic), f"{fit.p_value:.2g}"),
            ]
            for name, fit in zip(names, fits, strict=True)
        ],
        1,
        f"The test of fit is Anderson–Darling's. The data contradict the family if p is {LEVEL:g} or less. "
        "Few data rarely do, and say little about the tails.",
    )
    yield Table(
        "Quantiles of the fits",
        ["variable", "fit", *map(percent, PROBABILITIES)],
        [
            [name, f"{kind} (used)" if kind == fit.used else kind, *(number(x, 5) for x in fit.quantiles(kind))]
            for name, fit in zip(names, fits, strict=True)
            for kind in fit.curves
        ],
        1,
        "These are of one value, before any truncation or maximum.",
    )
