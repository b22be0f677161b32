"""The report draws the records' spectra, and each method's fragility curves and their risk."""

from collections.abc import Iterator

import xarray as xr

from relstudy import plot
from relstudy.plot import groups as cutting
from relstudy.report.choice import Choice, Groups

_SECTION = "From the hazard to the risk"
_MOST_PLACES = 4
_CAPTIONS = {
    plot.stripes: "Marks are the estimates of pf. A band is the 95% interval of its curve, and σ the dispersion.",
    plot.risk_shares: "Areas are shares of the yearly rate. Kinks lie at the rows of a tabulated hazard.",
}


def risk_figures(tree: xr.DataTree, groups: Groups) -> Iterator[Choice]:
    if "records" in tree.attrs:
        caption = "Records that have the same intensity still differ at other periods, so the response scatters."
        yield Choice("The records", plot.spectra, [tree.to_dataset()], caption)
    for group in (group for group in groups if "risk_over" in group.attrs):
        dims = [dim for dim in cutting.point_dims(group) if dim != group.attrs["risk_over"]]
        for cut in cutting.some(group, dims, _MOST_PLACES):
            for function, caption in _CAPTIONS.items():
                if function is plot.stripes or cut["annual_rate"].notnull().any():
                    yield Choice(_SECTION, function, [cut], caption, [group.attrs["label"], *cutting.point_of(cut)])
