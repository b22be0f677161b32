"""Every method meets the known answers of problems with copulas, conditional variables and fields."""

import pytest

import relstudy
from tests.dependent import ANSWERS, BATCH, LINE, LOADS, MEASURED, ROUGH, copula
from tests.harness import estimate
from tests.running import assert_same_bits

METHODS = {
    "mc": {"samples": 2e5},
    "importance": {"samples": 2000},
    "directional": {"divisions": 2000},
    "line": {"samples": 100},
    "subset": {"samples": 2000},
    "cross_entropy": {"samples": 2000},
}


@pytest.mark.parametrize("name", ANSWERS)
def test_auto(name):
    found = estimate(ANSWERS[name][0], "auto")
    assert found.status == "ok" and abs(found.pf - ANSWERS[name][1]) < 4 * found.sd


@pytest.mark.parametrize("name", ["member, clayton with S flipped", "waves", "section, average"])
@pytest.mark.parametrize("kind", METHODS)
def test_the_other_sampling_methods(name, kind):
    found = estimate(ANSWERS[name][0], kind, **METHODS[kind])
    assert abs(found.pf - ANSWERS[name][1]) < max(4 * found.sd, 1e-4 * found.pf), found.message


@pytest.mark.parametrize("name", [name for name in ANSWERS if "average" in name])
@pytest.mark.parametrize("kind", ["form", "sorm"])
def test_a_geometric_mean_is_a_plane(name, kind):
    assert estimate(ANSWERS[name][0], kind).pf == pytest.approx(ANSWERS[name][1], rel=1e-3)


def test_workers_give_the_same_bits(tmp_path):
    smooth = MEASURED | {"field": ROUGH | {"kernel": "squared_exponential"}}
    study = relstudy.Study(
        parameters=LINE,
        variables={**LOADS, **BATCH, "su": smooth},
        correlation={"copulas": [copula("t", 0.3, LOADS)]},
        model={"g": "mean(su) + mean(X) - S1 - S2 - 30"},
        methods={"mc": {"samples": 2e4}, "form": {}},
    )
    assert_same_bits(*(relstudy.run(study, tmp_path / str(workers), workers=workers, quiet=True) for workers in (0, 1)))
