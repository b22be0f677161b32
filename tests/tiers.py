"""A pytest plugin that leaves the long tiers of tests out of a plain run, and keeps the cores busy in a parallel one.

Each tier has a marker, and a target in the Makefile. Its tests run if `-m` chooses them, or if their file is named.
"""

import os
from collections import defaultdict
from fnmatch import fnmatchcase

import pytest

TIERS = {
    "repeats": "repeats over many seeds, problems or methods what a quicker test checks once",
    "platforms": "needs Docker, wine or SLURM, or installs into an empty environment",
}
LONGEST_FILES = ("test_docs.py", "test_client_faults.py", "test_install.py", "test_compose.py", "test_wine.py")
"""These start first, so that no run ends with one of them alone on one core."""


def pytest_configure(config):
    for name, meaning in TIERS.items():
        config.addinivalue_line("markers", f"{name}: {meaning}; `make test-{name}` runs these")
    config.addinivalue_line("markers", "repeats_but(*ids): all cases are repeats, but those that match an id or a glob")


def pytest_report_header(config):
    if not config.option.markexpr:
        return "left out unless their file is named: " + ", ".join(f"`make test-{name}`" for name in TIERS)


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One process more than there are cores makes use of the time for which tests wait on clusters and timeouts."""
    return (yield) + ("PYTEST_XDIST_AUTO_NUM_WORKERS" not in os.environ)


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem(name):
    made = yield
    if isinstance(made, list):
        mark_repeats(name, made)
    return made


def mark_repeats(name, cases):
    """Applies `repeats_but` to the cases of one test. A stale id would silently leave `make test` without the test."""
    matches = defaultdict(int)
    for case in cases:
        if marker := case.get_closest_marker("repeats_but"):
            for pattern in marker.args:
                matches[pattern] += fnmatchcase(case.callspec.id, pattern)
            if not any(fnmatchcase(case.callspec.id, pattern) for pattern in marker.args):
                case.add_marker("repeats")
    if stale := [pattern for pattern, count in matches.items() if not count]:
        pytest.fail(f"{name} has no case {stale[0]!r}, which repeats_but names.", pytrace=False)


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)
    if config.option.markexpr:
        return
    named = {(config.invocation_params.dir / argument.partition("::")[0]).resolve() for argument in config.args}
    kept, left_out = [], []
    for item in items:
        is_long = any(map(item.get_closest_marker, TIERS))
        (left_out if is_long and item.path.resolve() not in named else kept).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept
