"""The first paper's experiment, from its study file."""

from pathlib import Path

import numpy as np
import pytest

import relstudy

PF = 1.0206796e-5
SAMPLES = 10**7
# The c.o.v. of one sample at the variances 1, 1.5, 2 and 2.5, from its closed form, by the offsets on R and S.
COV = {
    ((0, 0),): [2.194, 2.553, 2.903, 3.225],
    ((-1, 0), (0, 1)): [3.222, 3.134, 3.337, 3.582],
    ((0, -1), (1, 0)): [3.519, 3.324, 3.485, 3.707],
    ((-1, 1),): [3.549, 3.496, 3.660, 3.871],
    ((1, -1),): [4.223, 3.923, 3.987, 4.143],
    ((-1, -1), (1, 1)): [6.476, 4.408, 4.167, 4.218],
}


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    path = Path(__file__).parents[1] / "studies" / "resistance_load.toml"
    return relstudy.run(path, tmp_path_factory.mktemp("results"), workers=2, quiet=True)


def test_form_is_exact(tree):
    assert tree["form"].beta.item() == pytest.approx(4.260318, abs=1e-6)
    np.testing.assert_allclose(tree["form"].design_point, 6.9875, atol=1e-5)


@pytest.mark.parametrize("label", ["mc", "importance", "directional", "even_directions"])
def test_every_ok_estimate_is_within_four_standard_errors(tree, label):
    group = tree[label]
    ok = group.status.values == "ok"
    assert ok.any()
    assert np.all((abs(group.pf - PF) <= 4 * group.pf_sd + 1e-6 * PF).values[ok])


def test_importance_sampling_has_the_exact_scatter_and_flags_a_narrow_density(tree):
    group = tree["importance"]
    assert np.all(group.status.sel(variance=0.5) == "unreliable")
    for offsets, expected in COV.items():
        for on_r, on_s in offsets:
            cov = group.pf_cov.sel(offset_R=on_r, offset_S=on_s, variance=[1, 1.5, 2, 2.5])
            np.testing.assert_allclose(cov * SAMPLES**0.5, expected, rtol=0.05)
