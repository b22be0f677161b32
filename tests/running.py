"""Small studies, and ways to run them as users do."""

import subprocess
import sys

import numpy as np
import xarray as xr
from click.testing import CliRunner

import relstudy
from relstudy.cli import main

VARIABLES = {"R": {"dist": "normal", "mean": 10, "sd": 1}, "S": {"dist": "normal", "mean": "load", "sd": 1}}
STUDY_TEXT = """\
title = "R minus S"

[sweep]
load = [6, 7]

[variables]
R = { dist = "normal", mean = 10, sd = 1 }
S = { dist = "normal", mean = "load", sd = 1 }

[model]
g = "R - S"

[methods.mc]
samples = 1e4
"""


def tables(**changes):
    """R - S at two loads. A change to None removes a table."""
    base = {"sweep": {"load": [6, 7]}, "variables": VARIABLES, "model": {"g": "R - S"}}
    return {**base, "methods": {"mc": {"samples": 1e4}}, **changes}


def run(out, **changes):
    return relstudy.run(relstudy.Study(**tables(**changes)), out, workers=0, quiet=True)


def command(*arguments):
    """Runs the command line in this process. An exception other than an exit fails the test."""
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def process(*arguments, **options):
    line = [sys.executable, "-m", "relstudy", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, **options)


def assert_same_bits(first, second):
    assert list(first.children) == list(second.children)
    for label in first.children:
        xr.testing.assert_identical(first[label].to_dataset(), second[label].to_dataset())
        name = "pf" if "pf" in first[label] else "output_mean"
        assert first[label][name].values.tobytes() == second[label][name].values.tobytes()
        assert not np.any(first[label].status.values == "pending")
