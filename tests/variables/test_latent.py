"""Estimators see only the latent side of the space, which may be smaller or larger than the physical side."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from relstudy.keys import keyed
from relstudy.variables import VariableSettings, building
from tests.problems import variable
from tests.running import run

METHODS = {
    "mc": {"samples": 1e5, "keep_samples": 1},
    "form": {},
    "sorm": {},
    "importance": {"samples": 2000},
    "centred": {"kind": "importance", "samples": 2000, "center": {"x": 0.8}},
    "moved": {"kind": "importance", "samples": 2000, "offset": {"factor0": 0.1}},
    "directional": {"divisions": 2000},
    "line": {"samples": 50},
    "subset": {"samples": 2000, "shift": {"factor0": 0.2}},
    "cross_entropy": {"samples": 2000},
    "auto": {},
    "system": {"kind": "form", "g": {"sum": "6 - sum(x)", "never": "1 + 0*x[0]"}, "system": "series"},
}


@dataclass(frozen=True)
class Factors:
    """The scores are `loadings @ u`, with rows of unit length."""

    loadings: np.ndarray
    corrections = ()
    rows = (0, 1, 2)

    @property
    def dim(self):
        return self.loadings.shape[1]

    @property
    def identity(self):
        return self.loadings.tolist()

    def latent_names(self, names):
        return tuple(f"factor{at}" for at in range(self.loadings.shape[1]))

    def to_scores(self, u):
        return self.loadings @ u

    def to_latent(self, z):
        return np.linalg.pinv(self.loadings) @ z

    def importance(self, alpha, u):
        return np.linalg.pinv(self.loadings).T @ alpha


@keyed("SharedMean", "share")
@dataclass(frozen=True)
class SharedMean:
    """Standard normals have a common mean, whose sd is `share`."""

    share: float
    parents = ()
    hidden = ("mean",)

    def to_x(self, z, hidden, parents):
        return self.share * hidden + np.sqrt(1 - self.share**2) * z

    def to_scores(self, x, parents):
        return x / np.sqrt(1 - self.share**2), np.zeros((1, x.shape[1]))


def tables():
    return {"sweep": None, "variables": {"x": variable("normal", 0, 1, size=3)}, "model": {"g": "6 - sum(x)"}}


FEWER = np.array([[1, 0], [0.8, 0.6], [0.6, 0.8]])
MORE = np.hstack([np.full((3, 1), 0.8), 0.6 * np.eye(3)])


@pytest.mark.parametrize("loadings", [FEWER, MORE], ids=["fewer", "more"])
def test_every_method_works_and_reports_in_the_variables_units(loadings, monkeypatch, tmp_path):
    monkeypatch.setattr(building, "join", lambda *_: [Factors(loadings)])
    tree = run(tmp_path, **tables(), methods=METHODS)
    total = loadings.sum(axis=0)
    pf = ndtr(-6 / np.linalg.norm(total))
    for label in METHODS.keys() - {"system"}:
        group = tree[label]
        assert group.status.item() in ("ok", "approximate"), group.message.item()
        assert abs(group.pf.item() - pf) <= np.fmax(4 * group.pf_sd.item(), 1e-5 * pf), label
    for label in ("form", "importance", "system"):
        assert tree[label].variable.values.tolist() == ["x[0]", "x[1]", "x[2]"]
        np.testing.assert_allclose(tree[label].design_point, 6 * loadings @ total / (total @ total), rtol=1e-4)
    assert np.isnan(tree["system"].mode_design_point.sel(mode="never")).all()


def test_a_shift_names_latent_variables(monkeypatch, tmp_path):
    monkeypatch.setattr(building, "join", lambda *_: [Factors(FEWER)])
    with pytest.raises(relstudy.StudyError, match=r"shift\.x: has no latent variable of its own.*factor0"):
        run(tmp_path, **tables(), methods={"subset": {"shift": {"x": 1}}})


def test_components_share_the_hidden_variables_of_their_law(monkeypatch, tmp_path):
    monkeypatch.setattr(VariableSettings, "law", lambda self: SharedMean(0.8) if self.size else None)
    variables = {"x": variable("normal", 0, 1, size=3), "y": variable("normal", 0, 2)}
    form = run(tmp_path, sweep=None, variables=variables, model={"g": "9 - sum(x) - y"}, methods={"form": {}})["form"]
    of_x = 9 * 0.64 + 3 * 0.36
    assert form.beta.item() == pytest.approx(9 / np.sqrt(of_x + 4))
    np.testing.assert_allclose(form.alpha**2, np.array([of_x / 3] * 3 + [4]) / (of_x + 4), rtol=1e-5)
