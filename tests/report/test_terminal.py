"""The terminal shows what matters, in a window of any width."""

import re
import shlex

import numpy as np
import pytest
from rich.cells import cell_len
from scipy.special import ndtri

from relstudy.report.terminal import as_text
from tests.running import VARIABLES, command, run

WIDTHS = [30, 44, 60, 80, 120]
INDICES = {"sweep": {"load": [0, 5, 10 - 2.5 * 2**0.5, 8]}, "target_beta": 2.5, "units": {"load": "kN"}}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Beta is far above the target, above it, on it and below it."""
    return run(tmp_path_factory.mktemp("swept"), **INDICES, methods={"mc": {"samples": 1e5}, "form": {}})


def flat(text):
    return " ".join(text.split())


def test_each_row_has_beta_with_its_interval_and_the_verdict(swept):
    header, *rows = as_text(swept, 120).splitlines()[1:6]
    assert re.match(r" +load \(kN\) +pf .* beta +95% interval +β ≥ 2.5 .*status", header)
    assert [re.search("(not )?met|too close to tell", row)[0] for row in rows] == [
        "met",
        "met",
        "too close to tell",
        "not met",
    ]
    for row, low, high in list(zip(rows, swept["mc"].beta_low.values, swept["mc"].beta_high.values, strict=True))[1:]:
        assert f" {low:.3f} to {high:.3f} " in row


@pytest.mark.parametrize("width", WIDTHS)
def test_no_width_drops_a_bound_an_interval_or_a_verdict(swept, width):
    text, high = as_text(swept, width), swept["mc"].pf_high[0].item()
    assert max(map(cell_len, text.splitlines())) <= width
    assert f"< {high:.2e}" in text and f"> {np.floor(-100 * ndtri(high)) / 100:.2f}" in text
    assert len(re.findall(r"\d\.\d\d+ to \d\.\d\d+\s", text)) >= 3
    assert "too close to tell" in text and "no_failures" in text


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize(
    "changes", [{"replicates": 2}, {"cases": {"name": ["a", "b"]}, "target_beta": 2}, {"time": {"periods": 3}}]
)
def test_replicates_matrices_and_periods_keep_the_bound(tmp_path, changes, width):
    tree = run(tmp_path, sweep={"load": [0, 1]}, methods={"mc": {"samples": 100}}, **changes)
    text = as_text(tree, width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert text.count(f"< {tree['mc'].pf_high.max().item():.2e}") >= 2


def test_a_grid_over_two_settings_is_a_matrix(tmp_path):
    method = {"samples": 2000, "variance": [1, 1.5, 2], "offset": {"R": [-1, 0]}}
    tree = run(tmp_path, sweep=None, parameters={"load": 5}, methods={"importance": method})
    group, lines = tree["importance"].to_dataset(), as_text(tree).splitlines()
    rows = [line.split() for line in lines]
    across, down = rows[1][-1].rstrip(")"), rows[2][0]
    group = group.transpose(down, across, ...)
    assert {across, down} == {"variance", "offset_R"}
    assert list(map(float, rows[2][1:])) == group[across].values.tolist()
    count = group.sizes[down]
    np.testing.assert_allclose(np.array([row[1:] for row in rows[3 : 3 + count]], float), group.pf, rtol=1e-4)
    beta, half = np.array([[each.split("±") for each in row[1:]] for row in rows[5 + count : 5 + 2 * count]], float).T
    np.testing.assert_allclose(beta.T, group.beta, atol=5e-3)
    assert (np.maximum(group.beta - group.beta_low, group.beta_high - group.beta) <= half.T).all()


def test_a_matrix_marks_what_cannot_be_trusted(tmp_path):
    tree = run(tmp_path, sweep={"load": [7, 8], "n": [1, 2]}, target_beta=1.8)
    tree["mc"]["status"].values[:] = [["ok", "unreliable"], ["ok", "error"]]
    text = as_text(tree)
    assert re.search(r"7 +2\.\d+±0\.\d+ met +!2\.\d+±0\.\d+ unknown\n +8 +1\.\d+±0\.\d+ not met +error\n", text)
    assert "! cannot be trusted" in text


def test_a_matrix_writes_out_a_lopsided_interval_and_bounds_certain_failure(tmp_path):
    tree = run(tmp_path, sweep={"load": [7, 30], "n": [1, 2]})
    tree["mc"]["pf_low"].values[0, 0] = 1e-4
    text = as_text(tree)
    assert re.search(r"7 +2\.\d+ \(2\.\d+ to 3\.72\) +2\.\d+±0\.\d+\n +30 +< -3\.37 +< -3\.37\n", text)


def test_every_distinct_warning_is_shown_once(tmp_path):
    tree = run(tmp_path, sweep={"load": list(range(100))}, methods={"mc": {"samples": 10}})
    tree["mc"]["status"].values[:] = "unreliable"
    tree["mc"]["message"].values[:] = [f"The weights reach {at}." for at in range(100)]
    tree["mc"]["message"].values[[41, 98]] = "Something else.", f"A third, {'long ' * 300}to its end."
    text = flat(as_text(tree))
    assert text.count("The weights reach") == 1
    assert "Something else. At load = 41." in text and "long to its end." in text


def test_what_form_leaves_out_is_said_only_if_it_stands_alone(tmp_path, swept):
    assert "check it with a sampling method" in flat(as_text(run(tmp_path, methods={"form": {}})))
    assert "FORM takes" not in as_text(swept)


def test_the_next_command_runs_as_it_is_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = VARIABLES | {"S": VARIABLES["S"] | {"renews": 1}}
    run(folder := "-it's $mine", variables=variables, time={"periods": 20}, methods={"form": {}})
    text = command("show", "--", f"{folder}/results.zarr").stdout
    report, csv = (shlex.split(found) for found in re.findall("relstudy (.*)", text))
    assert (report[0], (tmp_path / report[1]).name) == ("report", folder)
    assert len(command(*csv).stdout.splitlines()) == 41


def test_the_command_fits_the_window(tmp_path, monkeypatch):
    run(tmp_path, **INDICES)
    monkeypatch.setenv("COLUMNS", "50")
    lines = command("show", tmp_path).stdout.splitlines()
    assert 40 < max(map(cell_len, lines)) <= 50


def test_brief_keeps_the_warnings_and_the_verdict(swept):
    brief, whole = as_text(swept, brief=True), as_text(swept)
    assert (
        whole.endswith(brief) and "not met" in flat(brief) and "no_failures" in brief and "95% interval  " not in brief
    )
