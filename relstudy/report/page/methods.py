"""This section says how each method works, where it comes from, and what it was given and gave."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from relstudy.derived.estimates import RANK, STATUSES
from relstudy.derived.sharing import shared_calls
from relstudy.plot.text import listed
from relstudy.report.page.blocks import PageBlock, Paragraph, Subheading
from relstudy.report.page.written import settings
from relstudy.report.table import Table, noted
from relstudy.study.schema import Failure


class Account(NamedTuple):
    name: str
    text: str
    reference: str


ACCOUNTS = {
    "mc": Account(
        "Monte Carlo simulation",
        "It draws independent samples of the variables, and counts those that fail. Its interval is the exact binomial "
        "one, which holds for any model and any number of failures.",
        "Clopper and Pearson (1934), The use of confidence or fiducial limits illustrated in the case of the binomial, "
        "Biometrika 26.",
    ),
    "form": Account(
        "First-order reliability method (FORM)",
        "It finds the design point, where the limit state comes nearest to the origin of standard normal space, and "
        "takes that distance for β. This treats the limit state as a plane, so the result is an approximation without "
        "an interval.",
        "Rackwitz and Fiessler (1978), Structural reliability under combined random load sequences, Computers & "
        "Structures 9.",
    ),
    "sorm": Account(
        "Second-order reliability method (SORM)",
        "It replaces the limit state at each design point by a paraboloid of the same curvatures, and takes that "
        "paraboloid's exact probability. The result is an approximation without an interval.",
        "Tvedt (1990), Distribution of quadratic forms in normal space, Journal of Engineering Mechanics 116.",
    ),
    "importance": Account(
        "Importance sampling",
        "It draws samples around the design points, where failure is common, and weighs each by how much likelier that "
        "made it. The estimate does not assume that the limit state is a plane, and its interval comes from the "
        "scatter of the weights.",
        "Melchers (1989), Importance sampling in structural systems, Structural Safety 6.",
    ),
    "directional": Account(
        "Directional simulation",
        "It finds where rays from the origin of standard normal space cross the limit state. The probability along "
        "each ray is then known exactly, and the estimate is the mean over the rays.",
        "Bjerager (1988), Probability integration by directional simulation, Journal of Engineering Mechanics 114.",
    ),
    "line": Account(
        "Line sampling",
        "It draws lines parallel to the direction of the design point, and finds where each crosses the limit state. "
        "The probability along each line is then known exactly, and the estimate is the mean over the lines.",
        "Koutsourelakis, Pradlwarter and Schuëller (2004), Reliability of structures in high dimensions, part I, "
        "Probabilistic Engineering Mechanics 19.",
    ),
    "subset": Account(
        "Subset simulation",
        "It approaches failure through a series of less rare events, and multiplies their conditional probabilities. "
        "Markov chains draw the samples of each level from those of the level before that came nearest to failure.",
        "Au and Beck (2001), Estimation of small failure probabilities in high dimensions by subset simulation, "
        "Probabilistic Engineering Mechanics 16.",
    ),
    "cross_entropy": Account(
        "Cross-entropy importance sampling",
        "It fits a mixture of normal densities to the samples that come nearest to failure, round by round, and needs "
        "no design point. The estimate and its interval come from fresh, weighted samples of the last mixture.",
        "Kurtz and Song (2013), Cross-entropy-based adaptive importance sampling using Gaussian mixture, Structural "
        "Safety 42.",
    ),
    "surrogate": Account(
        "Surrogate model with active learning",
        "It fits a Gaussian process to the model's calls, and makes each new call where it is least sure whether a "
        "sample fails. The probability is that of the surrogate, and the interval allows for its error.",
        "Echard, Gayton and Lemaire (2011), AK-MCS: an active learning reliability method combining Kriging and Monte "
        "Carlo simulation, Structural Safety 33.",
    ),
    "pam": Account(
        "Pseudo-analytical method (PAM)",
        "It simulates some histories of the excitation, and works out along each how likely the response is to cross "
        "its barrier between two observations. The interval leaves out the method's bias, which is often a factor of 2 "
        "and can be orders of magnitude in the far tail.",
        "Hoshiya and Maruyama, Estimation of first passage probabilities by pseudo analytical method (in Japanese).",
    ),
    "auto": Account(
        "Automatic choice of a sampling method",
        "It explores the problem, and then runs the sampling method that it expects to need the fewest model calls. "
        "The estimate comes from fresh samples, and is subject to the checks of the method that was chosen.",
        "The manual of relstudy, under Methods.",
    ),
    "statistics": Account(
        "Statistics of the outputs",
        "It samples the model, and estimates each output's mean, standard deviation and quantiles. Sobol indices, if "
        "they are asked for, give the share of the variance that each variable causes.",
        "Saltelli and others (2010), Variance based sensitivity analysis of model output, Computer Physics "
        "Communications 181.",
    ),
}
_MEANINGS = {
    "ok": "ok means that the interval can be trusted",
    "target_missed": "target_missed that it can, but is wider than was asked for",
    "approximate": "approximate that the method has a bias which no interval covers",
    "no_failures": "no_failures that no sample failed, so there is only a bound",
    "unreliable": "unreliable that a check found that the interval cannot be trusted",
    "not_converged": "not_converged that a search or the levels did not finish",
    "error": "error that there is no estimate",
    "pending": "pending that it is not computed yet",
}
_BASIS = (
    "The reliability index is β = −Φ⁻¹(pf), where pf is the probability of failure and Φ the standard normal "
    "distribution function. An interval covers the error of the calculation, and not that of the model or its inputs."
)
_RULE = (
    "A target counts as met only if the whole 95% interval of β reaches it. Of several estimates, the one with the "
    "narrowest interval that can be trusted decides, and an approximation only where there is no such interval."
)


def methods(tables: Mapping[str, Any], groups: Sequence[xr.Dataset]) -> Iterator[PageBlock]:
    if any("pf" in group.data_vars for group in groups):
        yield Paragraph(noted(_BASIS, _RULE * ("target_beta" in tables and "design" not in tables)))
    rows = [_row(group, tables.get("methods", {}).get(group.attrs["label"], {})) for group in groups]
    present = {"ok"} | {STATUSES[rank].value for group in groups for rank in np.unique(group[RANK])}
    note = f"The status {'; '.join(text for status, text in _MEANINGS.items() if status in present)}."
    note = noted("Settings that are not listed have their defaults.", note)
    yield Table("Methods that were run", ["method", "kind", "settings", "results", "model calls"], rows, 2, note)
    kinds = [group.attrs["kind"] for group in groups] + [kind for group in groups for kind in _chosen(group)]
    for kind in (kind for kind in dict.fromkeys(kinds) if kind in ACCOUNTS):
        name, text, reference = ACCOUNTS[kind]
        yield from (Subheading(f"{kind}: {name}"), Paragraph(text), Paragraph(f"Reference: {reference}", quiet=True))


def _chosen(group: xr.Dataset) -> Counter[str]:
    return Counter(filter(None, group["chosen_method"].values.ravel().tolist() if "chosen_method" in group else ()))


def _row(group: xr.Dataset, table: Mapping[str, Any]) -> list[str]:
    counts = np.bincount(group[RANK].values.ravel(), minlength=len(STATUSES)).tolist()
    results = ", ".join(
        f"{count:,} {status}" for status, count in zip(STATUSES[::-1], counts[::-1], strict=True) if count
    )
    calls = group["n_evals"].values
    each = f"{calls.max():,}" if calls.min() == calls.max() else f"{calls.min():,} to {calls.max():,}"
    each += " for each result" * (calls.size > 1)
    kind = group.attrs["kind"] + f", which chose {listed(list(_chosen(group)))}" * bool(_chosen(group))
    given = settings(table, ["kind", *Failure.model_fields]) or "defaults"
    return [group.attrs["label"], kind, given, results, shared_calls(group) or each]
