import os
import subprocess
import sys

import pytest

from relstudy.models.dynamics.kernels import integrator
from relstudy.system.kernel_cache import load
from tests import harness
from tests.oscillators import linear

KERNEL = "from relstudy.system.compiled import compiled\n\n@compiled\ndef kernel(x):\n    return x + {}\n"


def kernel_text(setup):
    formulas = setup.problem().model.source.formulas
    return integrator(formulas.graph, formulas.rates).text


def test_a_sweep_has_one_kernel_without_the_users_words():
    states = {"__import__": "os", "os": "-stiffness*__import__ - 0.7731*os - w # print(1)"}
    tables = {**linear(states=states, barriers={"os": 1}), "sweep": {"stiffness": [0, 1, 2, 49.5]}}
    grid = harness.grid(tables, samples=1)
    (text,) = {kernel_text(grid.cell(number).setup) for number in range(4)}
    assert not any(word in text for word in ("__import__", "stiffness", "7731", "print"))


def test_processes_share_the_cache(tmp_path):
    code = f"from relstudy.system.kernel_cache import load; k = load({KERNEL.format(1)!r})"
    command = [sys.executable, "-c", f"{code}; print(k(1), sum(k.stats.cache_hits.values()))"]
    options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "stdout": subprocess.PIPE, "text": True}
    racing = [subprocess.Popen(command, **options) for _ in range(2)]
    assert [process.communicate()[0].split()[0] for process in racing] == ["2", "2"]
    assert subprocess.run(command, check=True, **options).stdout.split() == ["2", "1"]
    assert len([path for path in (tmp_path / "relstudy" / "kernels").iterdir() if path.is_file()]) == 1


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert load(KERNEL.format(2))(1) == 3


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["empty", "cut", "unwritable"])
def test_a_damaged_file_of_the_cache_is_compiled_again(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def hits():
        kernel = load(KERNEL.format(5))
        assert kernel(1) == 6
        del sys.modules[kernel.__module__]
        return sum(kernel.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    if damage == "unwritable":  # even for root
        path.unlink()
        path.mkdir()
    else:
        path.write_bytes(path.read_bytes()[: 30 * (damage == "cut")])
    assert [hits(), hits()] == [0, damage != "unwritable"]


def test_a_changed_file_is_never_run(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    del sys.modules[load(KERNEL.format(3)).__module__]
    (path,) = tmp_path.glob("relstudy/kernels/*.py")
    path.write_text(KERNEL.format(4))
    assert load(KERNEL.format(3))(1) == 4
    assert path.read_text() == KERNEL.format(3)
