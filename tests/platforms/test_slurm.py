"""This runs the tests of `under_slurm.py` beside a real SLURM, in a network namespace of its own."""

import shutil
import subprocess
import sys

import pytest

from tests.cluster.rig import ROOT
from tests.platforms.tools import need


@pytest.mark.platforms
def test_under_slurm(tmp_path):
    need(all(map(shutil.which, ["slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare"])), "SLURM")
    need(subprocess.run(["unshare", "--net", "true"]).returncode == 0, "the right to make a network namespace")
    tests = [sys.executable, "-m", "pytest", "tests/platforms/under_slurm.py", "--basetemp", tmp_path / "inner"]
    command = ["unshare", "--net", "bash", "tests/platforms/slurm.sh", *tests]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
