"""`relstudy check` describes each fit to data, with a probability plot made of characters."""

from collections.abc import Iterator

import numpy as np

from relstudy.study.fits import PROBABILITIES, FitSummary

_ROWS, _COLUMNS = 11, 55


def fit_lines(fit: FitSummary) -> Iterator[str]:
    yield f"{fit.variable}{f' ({fit.where})' * bool(fit.where)}: {fit.dist} from {fit.count:,} data, fit = {fit.used}."
    parameters = ", ".join(f"{key} = {value:.6g}" for key, value in fit.parameters.items())
    yield f"  Most likely: {parameters}; log-likelihood {fit.log_likelihood:.6g}."
    yield f"  Test of fit (Anderson-Darling): statistic {fit.statistic:.3g}, p = {fit.p_value:.2g}."
    yield f"  {'Quantile':<10}" + "".join(f"{100 * p:>12g}%" for p in PROBABILITIES)
    for name in fit.curves:
        yield f"  {name:<10}" + "".join(f"{value:>13.6g}" for value in fit.quantiles(name))
    yield "  Probability plot, of the data (o) against the most likely fit's quantiles (.):"
    yield from _plot(np.array(fit.data), np.interp(fit.data_scores, fit.scores, fit.curves["mle"]))


def _plot(data: np.ndarray, fitted: np.ndarray) -> Iterator[str]:
    low, high = min(data[0], fitted[0]), max(data[-1], fitted[-1])
    canvas, line = np.full((_ROWS, _COLUMNS), " "), np.linspace(low, high, _ROWS)
    for mark, *places in ((".", line, line), ("o", data, fitted)):
        rows, columns = (
            np.rint((at - low) / (high - low) * (size - 1)) for at, size in zip(places, canvas.shape, strict=True)
        )
        canvas[rows.astype(int), columns.astype(int)] = mark
    for row in reversed(range(_ROWS)):
        label = f"{line[row]:.4g}" if row in (0, _ROWS // 2, _ROWS - 1) else ""
        yield f"  {label:>10} |{''.join(canvas[row])}".rstrip()
    yield f"  {'':>10} +{'-' * _COLUMNS}"
    yield f"  {'':>10}  {low:<{_COLUMNS - 12}.4g}{high:>12.4g}"
