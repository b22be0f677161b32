"""Every test belongs to exactly one target of the Makefile, and CI runs them all."""

import re
from pathlib import Path

import pytest

from tests.tiers import TIERS

ROOT = Path(__file__).parents[1]
TESTS = """
import pytest

def test_plain(): pass

@pytest.mark.platforms
def test_wine(): pass

@pytest.mark.repeats_but({})
@pytest.mark.parametrize("case", ["a", "b1", "b2", "c"])
def test_each(case): pass
"""


def collect(pytester, quick, *arguments):
    pytester.makepyfile(test_sample=TESTS.format(quick))
    return pytester.runpytest_inprocess("-p", "tests.tiers", "--strict-markers", "--collect-only", "-q", *arguments)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], "plain each[a] each[b1] each[b2]"),
        (["."], "plain each[a] each[b1] each[b2]"),
        (["-m", "repeats"], "each[c]"),
        (["-m", "platforms"], "wine"),
        (["test_sample.py"], "plain wine each[a] each[b1] each[b2] each[c]"),
        (["test_sample.py::test_each[c]"], "each[c]"),
    ],
)
def test_a_long_test_runs_only_if_it_is_chosen_or_named(pytester, arguments, expected):
    assert re.findall(r"::test_(\S+)", collect(pytester, "'a', 'b*'", *arguments).stdout.str()) == expected.split()


def test_a_case_that_no_longer_exists_is_named(pytester):
    done = collect(pytester, "'a', 'gone'")
    assert done.ret != 0 and "test_each has no case 'gone'" in done.stdout.str()


@pytest.mark.parametrize("tier", TIERS)
def test_each_tier_has_a_target_that_ci_runs(tier):
    assert re.search(rf"^test-{tier}:.*\n\t.*pytest .*-m {tier} ", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert f"\nmake test-{tier}\n" in (ROOT / ".ci/run").read_text()
