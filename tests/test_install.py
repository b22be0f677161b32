"""relstudy works outside the checkout, with only the dependencies that it declares."""

import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*line, cwd):
    done = subprocess.run([str(part) for part in line], cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.platforms
@pytest.mark.skipif(not shutil.which("git") or not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_new_and_run_work_from_a_wheel_and_from_a_git_url(tmp_path):
    venv.create(tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    pip = [sys.executable, "-m", "pip", "--quiet", "--python", scripts / "python"]
    call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, cwd=tmp_path)
    for name, source in (("a", next(tmp_path.glob("relstudy-*.whl"))), ("b", f"git+{ROOT.as_uri()}")):
        call(*pip, "install", "--no-compile", source, cwd=tmp_path)
        call(scripts / "relstudy", "new", f"{name}.toml", cwd=tmp_path)
        assert "auto: 4 ok" in call(scripts / "relstudy", "run", f"{name}.toml", cwd=tmp_path)
        call(*pip, "uninstall", "--yes", "relstudy", cwd=tmp_path)
