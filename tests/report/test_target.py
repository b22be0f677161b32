"""What the report says of the target reliability index."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

from relstudy.plot.groups import groups_of
from relstudy.report.target import targets


def said(betas, statuses=None, x=(1, 2, 3, 4), half_width=0.1):
    """The row for these betas and a target of 3. Where nothing failed, the beta given is the bound."""
    betas, statuses = np.array(betas, float), np.array(statuses or ["ok"] * len(betas), object)
    bound = statuses == "no_failures"
    columns = {
        "pf": np.where(bound, 0, ndtr(-betas)),
        "pf_low": np.where(bound, 0, ndtr(-betas - half_width)),
        "pf_high": ndtr(-betas + half_width * ~bound),
        "beta": np.where(bound, np.inf, betas),
        "status": statuses,
    }
    attrs = {"kind": "mc", "g": "g", "point_dims": ["d"], "setting_dims": []}
    group = xr.Dataset({name: ("d", column) for name, column in columns.items()}, {"d": list(x)}, attrs)
    (table,) = targets(groups_of(group), 3)
    return " | ".join(table.rows[0][1:])


@pytest.mark.parametrize(
    ("betas", "x", "expected"),
    [
        ([1.5, 2.5, 3.5, 4.5], (1, 2, 3, 4), "from d = 2.5 | 2.4 to 2.6 | 3"),
        ([4.5, 3.5, 2.5, 1.5], (1, 2, 3, 4), "up to d = 2.5 | 2.4 to 2.6 | 2"),
        ([4.5, 1.5, 3.5, 2.5], (4, 1, 3, 2), "from d = 2.5 | 2.4 to 2.6 | 3"),
        ([1.5, 2.5, 3.5, 4.5], (1, 10, 100, 1000), "from d = 31.62 | 25.12 to 39.81 | 100"),
        ([1.5, 2.5, 3.5, 4.5], (100001, 100002, 100003, 100004), "from d = 100002.5 | 100002.4 to 100002.6 | 100003"),
        ([2, 4, 4, 2], (1, 2, 3, 4), "from d = 1.5; up to d = 3.5 | 0.95 to 1.55; 3.45 to 4.05 | 2; 3 | β crosses"),
        ([1, 2, 2.5, 3], (1, 2, 3, 4), "from d = 4 | 3.8 to open | 4 | Too close to tell at 1 of"),
        ([4, 4, 5, 6], (1, 2, 3, 4), "at every value of d"),
        ([1, 1, 2, 2], (1, 2, 3, 4), "at no value of d"),
    ],
)
def test_crossings(betas, x, expected):
    assert said(betas, x=x).startswith(expected)


@pytest.mark.parametrize("status", ["unreliable", "not_converged", "error", "pending"])
def test_nothing_is_interpolated_through_a_cell_that_cannot_be_trusted(status):
    row = said([1.5, 2.5, 3.5, 4.5], ["ok", "ok", status, "ok"])
    assert row.startswith(f"from somewhere between d = 2 and 4 | 4 | Cells that cannot tell: 1 {status}. Not inter")
    assert said([4, 4, 4, 4], [status] * 4).startswith("unknown")
    assert said([4, 4, 4, 1], ["ok"] * 3 + [status]).startswith("at every value of d that can tell")


def test_no_failures_meets_the_target_only_if_its_bound_does():
    statuses = ["ok", "ok", "no_failures", "no_failures"]
    assert said([1, 2, 3.5, 3.5], statuses).startswith("from somewhere between d = 2 and 3 | 3 |")
    assert said([1, 2, 2.7, 2.7], statuses).startswith("at no value of d that can tell")


def test_an_approximate_value_says_so_and_has_no_interval():
    assert said([1.5, 2.5, 3.5, 4.5], ["approximate"] * 4) == "from d = 2.5 | 3 | The method is approximate."


def test_of_many_crossings_the_outermost_are_given():
    row = said([2, 4] * 50, x=range(100))
    assert row.startswith("from d = 0.5; from d = 98.5 |") and "99 times" in row


@pytest.mark.parametrize("x", [(1, 4), (1, 2.5, 4), (1, 1.6, 4), (1, 2, 3, 4), np.linspace(1, 4, 9)])
@pytest.mark.parametrize("power", [-2, 0.3, 3])
def test_the_interval_allows_for_the_bend(x, power):
    """Each curve crosses the target at 1.9. Its sampling error is far less than that of a straight line."""
    row = said(3 + (np.power(x, float(power)) - 1.9**power) / 4, x=x, half_width=1e-4)
    low, high = map(float, row.split(" | ")[1].split(" to "))
    assert low <= 1.9 <= high and high - low <= 1.01 * np.diff(x).max()
