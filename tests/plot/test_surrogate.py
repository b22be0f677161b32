"""The surrogate's figures show its rounds and its predictions."""

import numpy as np
import pytest

from relstudy import plot
from tests.figures import has_line, legend, marks, words
from tests.running import run


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    model = {"response": "where(R > 13, sqrt(-1), S^2/R)", "threshold": {"slight": 6, "severe": 8}}
    methods = {"surrogate": {"replicates": 2}, "starved": {"kind": "surrogate", "max_evals": 2}}
    return run(tmp_path_factory.mktemp("learned"), sweep={"load": [6]}, model=model, methods=methods)


def test_learning_shows_each_round_and_its_interval(learned, ax):
    group = learned["surrogate"].to_dataset().sel(threshold="severe")
    assert plot.learning(group, ax) is ax
    rounds = group.isel(load=0, replicate=0).dropna("surrogate_round", subset=["round_evals"])
    assert has_line(ax, rounds.round_pf.values)
    assert [rounds.n_evals.item(), rounds.pf.item()] in [line.get_xydata()[-1].tolist() for line in ax.lines]
    band = np.concatenate([path.vertices[:, 1] for path in ax.collections[0].get_paths()])
    assert np.isclose(band, rounds.pf_low.item()).any() and np.isclose(band, rounds.pf_high.item()).any()


def test_predictions_pair_each_call_with_its_forecast(learned, ax):
    group = learned["surrogate"].to_dataset().sel(threshold="severe")
    plot.predictions(group, ax)
    calls = group.isel(load=0, replicate=0)
    pairs = np.c_[calls.call_value, calls.call_predicted]
    assert marks(ax, "o").tolist() == pairs[np.isfinite(pairs).all(axis=1)].tolist() != []
    assert ax.lines[-1].get_ydata()[0] == 8 and legend(ax)[-1] == "limit state"
    assert ax.get_xlabel() == "real response" and f"{calls.n_invalid.item()} calls crashed" in words(ax)


@pytest.mark.parametrize("figure", [plot.learning, plot.predictions])
def test_a_surrogate_without_a_fit_has_nothing_to_draw(learned, figure, ax):
    with pytest.raises(plot.NothingToDraw):
        figure(learned["starved"], ax)
