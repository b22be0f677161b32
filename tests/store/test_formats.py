"""What a released version stored opens whole, and is not computed again.

Each folder under tests/data holds a study, and the output folder that it gave when that format was current.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import relstudy
from relstudy.store.journal import FORMAT_VERSION
from tests.running import command


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def sample(request, tmp_path):
    return Path(shutil.copytree(Path(__file__).parents[1] / "data" / f"format-{request.param}", tmp_path / "sample"))


def assert_holds(tree, expected):
    for label, variables in expected.items():
        for name, values in variables.items():
            np.testing.assert_array_equal(tree[label][name].values, values, err_msg=f"{label}.{name}")


def test_stored_results_open_whole(sample):
    expected = json.loads((sample / "expected.json").read_text(encoding="utf-8"))
    assert_holds(relstudy.open_results(sample / "stored"), expected)
    assert command("show", sample / "stored").exit_code == 0


def test_a_stored_journal_rebuilds_its_results_and_grows(sample, model_calls):
    shutil.rmtree(sample / "stored" / "results.zarr")
    tree = relstudy.run(sample / "study.toml", sample / "stored", workers=0, quiet=True)
    assert not model_calls
    expected = json.loads((sample / "expected.json").read_text(encoding="utf-8"))
    for variables in expected.values():
        del variables["beta"]  # it is worked out from pf, to the last bit of this machine's library
    assert_holds(tree, expected)
    command("run", sample / "study.toml", "--out", sample / "stored", "--serial", "--set", "methods.mc.samples=1500")
    assert sum(model_calls) == 500 * 4
