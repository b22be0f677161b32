"""`with_risk` adds the fragility curves and their risk to one method's results. It calls no model."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from relstudy.derived import annual_rate, fragility
from relstudy.estimate import Result, Status
from relstudy.problem import Array, Mask
from relstudy.store.table import NOT_YET
from relstudy.study.risk import INTENSITY, RESULTS, WITH_INTERVALS, Exposure, Site

_BEYOND, _INTENSITIES = 4.0, 97  # the stored curves reach this factor beyond the stripes, in so many values
_OVER_INTENSITY = ("fragility_curve", "fragility_curve_low", "fragility_curve_high", "risk_share")
_LEFT_OUT = (Status.ERROR, Status.NOT_CONVERGED)
_LEFT_OUT_MATTERS = 0.05  # share of the rate
_READ = ("pf", "pf_sd", "beta", "pf_low", "pf_high", "n_samples", "n_evals", "n_invalid", "status", "record_pf")


@np.errstate(all="ignore")
def with_risk(group: xr.Dataset, exposure: Exposure, shared_draws: bool) -> xr.Dataset:
    """With `shared_draws`, the method drew the same samples at every intensity."""
    if "pf" not in group.data_vars:
        return group
    over, x = exposure.over, group[exposure.over].values.astype(float)
    order = [at for at in np.argsort(x) if x[at] > 0]
    dims = [str(dim) for dim in group["pf"].dims if dim != over]
    shape = [group.sizes[dim] for dim in dims]
    given = {name: group[name].transpose(*dims, over, ...).values for name in _READ if name in group.data_vars}
    intensities = np.geomspace(x[order[0]] / _BEYOND, x[order[-1]] * _BEYOND, _INTENSITIES)
    found = {name: np.full([*shape, *[_INTENSITIES] * (name in _OVER_INTENSITY)], np.nan) for name in RESULTS}
    found |= {name: np.full(shape, "", object) for name in ("risk_status", "risk_message")}
    counted, shared = group.attrs["kind"] == "mc", shared_draws or over in group.attrs.get("shared_dims", ())
    for number, place in enumerate(np.ndindex(*shape)):
        site = exposure.sites[number * len(exposure.sites) // math.prod(shape)]  # the points' dimensions come first
        own = {name: values[place][order] for name, values in given.items()}
        try:
            verdict, values = _one_curve(x[order], own, site, np.log(intensities), counted, shared)
            verdict = _at_rest(verdict, given["pf"][place][x == 0], site, intensities[0], values["annual_rate"])
        except fragility.NoCurve as why:
            verdict, values = Result(why.status, why.message), {}
        values |= {"risk_years": site.years, "risk_status": verdict.status.value, "risk_message": verdict.message}
        for name, value in values.items():
            found[name][place] = value
    added = {
        name: ([*dims, *[INTENSITY] * (name in _OVER_INTENSITY)], values, {"long_name": RESULTS[name]})
        for name, values in found.items()
    }
    group = group.assign(added).assign_coords({INTENSITY: (INTENSITY, intensities, {"long_name": over})})
    return group.assign_attrs(variables=" ".join([group.attrs["variables"], *added]), risk_over=over)


def _one_curve(
    x: Array, own: dict[str, Any], site: Site, log_x: Array, counted: bool, shared_draws: bool
) -> tuple[Result, dict[str, Any]]:
    if Status.PENDING in list(own["status"]):
        raise fragility.NoCurve(Status.PENDING, NOT_YET)
    kept = np.array([status not in _LEFT_OUT for status in own["status"]]) & ~np.isnan(own["pf"])
    if kept.sum() < 2:
        raise fragility.NoCurve(Status.NOT_CONVERGED, "Fewer than two stripes have an estimate. See their messages.")
    stripes = fragility.Stripes(x, own["pf"], -own["beta"], own["pf_low"], own["pf_high"], own["n_samples"]).only(kept)
    if "record_pf" in own:
        each = own["record_pf"][kept]
        fit = fragility.fit_records(stripes, each[:, ~np.isnan(each).any(axis=0)])
    elif counted and np.allclose(own["pf_sd"][kept] ** 2 * stripes.samples, stripes.pf * (1 - stripes.pf), atol=0):
        fit = fragility.fit_counts(stripes, shared_draws)
    else:
        fit = fragility.fit_estimates(stripes, shared_draws)
    found = annual_rate.assess(fit, stripes, site.hazard)
    verdict = found.verdict
    # Under records, the scatter between them outweighs what an untested shape can do.
    if (len(stripes.x) if "record_pf" in own else np.isfinite(stripes.score).sum()) < 3:
        finding = "Two stripes with a pf between 0 and 1 cannot show that the curve is lognormal. Add more."
        verdict = verdict.flagged(Status.APPROXIMATE, finding)
    each = found.medians, 1 / found.curves.slope, found.rates, -np.expm1(-site.years * found.rates)
    values: dict[str, Any] = {"risk_share": annual_rate.share_below(fit.line, site.hazard, log_x)}
    for name, value in zip(
        [*WITH_INTERVALS, "fragility_curve"], [*each, ndtr(found.curves.scores(log_x))], strict=True
    ):
        values[name] = value[0]
        if fit.covariances:
            values |= {f"{name}_low": value.min(axis=0), f"{name}_high": value.max(axis=0)}
    return _inherited(verdict, x, own, kept), values


def _at_rest(verdict: Result, pf: Array, site: Site, lowest: float, rate: float) -> Result:
    """`pf` is that of a stripe at 0, if there is one. The curve starts from 0, so it leaves those failures out."""
    if not pf.sum() * site.hazard.rate(np.log(lowest)) > _LEFT_OUT_MATTERS * rate:
        return verdict
    finding = f"pf is {pf.sum():.2g} at the intensity 0, which a lognormal curve leaves out of the rate."
    return verdict.flagged(Status.UNRELIABLE, f"{finding} Assess the failures that need no intensity on their own.")


def _inherited(verdict: Result, x: Array, own: dict[str, Any], kept: Mask) -> Result:
    """A curve is no better than its stripes. One at which every call collapsed is borne out by the lower ones."""
    collapsed = (own["n_invalid"] == own["n_evals"]) & (own["pf"] == 1)
    doubted = (own["status"] == Status.UNRELIABLE.value) & ~np.logical_and.accumulate(collapsed[::-1])[::-1]
    for among, finding in ((~kept, "has no estimate, and is left out"), (doubted & kept, "is unreliable")):
        if among.any():
            others = f", like {among.sum() - 1} more" * bool(among.sum() > 1)
            verdict = verdict.flagged(Status.UNRELIABLE, f"The stripe at {x[among][0]:g} {finding}{others}.")
    if Status.APPROXIMATE in list(own["status"]):
        verdict = verdict.flagged(Status.APPROXIMATE, "The stripes are approximations; check them by sampling.")
    return verdict
