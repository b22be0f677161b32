"""A function given to the API has an identity, and reaches a worker that cannot import the user's modules."""

import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from relstudy.bundle import Bundle
from relstudy.errors import CellError
from tests.models.sources import build, identity, result, save

ROOT = Path(__file__).parents[2]

CELL = """
import dataclasses, enum, functools
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.stats import norm
import own_helper
from own_package.part import imported

GLOBAL, UNUSED = 1, 1
TABLE = {"array": np.array([1.0]), "set": {"clay", "sand", "silt", "peat"}, "frame": pd.DataFrame({"a": [1]})}
SPLINE = CubicSpline([0, 1], [1, 2])

class Soil(enum.Enum):
    CLAY = 1

@dataclasses.dataclass(frozen=True)
class Wall:
    height: float = 1

    @property
    def factor(self):
        return 1 * self.height

    def __call__(self, R):
        return R * self.factor

WALL = Wall(height=1)

@functools.cache
def cached(n):
    return cached(n - 1) if n else 1.0

@np.errstate(all="ignore")
def decorated():
    return +1

def make(closed):
    def model(R, bound, default=1, *, keyword=1):
        import own_lazy
        parts = [GLOBAL * part for part in (closed, bound, default, keyword, TABLE["array"][0], len(TABLE["set"]) / 4)]
        parts += [TABLE["frame"].a[0], SPLINE(0), Soil.CLAY.value, WALL(1), cached(2), decorated(), np.cos(0)]
        parts.append(2 * norm.cdf(0))
        return R * np.prod([*parts, own_helper.k(), imported(), own_lazy.K])
    return model

g = functools.partial(make(closed=1), bound=1)
"""
MODULES = {
    "own_helper.py": "K = 1\ndef k(): return K",
    "own_package/__init__.py": "",
    "own_package/part.py": "def imported(): return 1",
    "own_lazy.py": "K = 1",
}


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs a cell in a fresh namespace beside the user's modules, and gives its `g`."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.startswith("own_")]:
            del sys.modules[name]

    def run(cell=CELL, **changed):
        forget()
        save(tmp_path, {**MODULES, **changed})
        namespace = {"__name__": "__main__"}
        exec(compile(cell, "cell.py", "exec"), namespace)
        return namespace["g"]

    yield run
    forget()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("UNUSED = 1, 1", "UNUSED = 2, 1"),
        ("[1.0]", "[1.0000000000000002]"),
        ('"peat"', '"rock"'),
        ('"a": [1]', '"a": [2]'),
        ("[1, 2])", "[1, 3])"),
        ("CLAY = 1", "CLAY = 2"),
        ("1 * self.height", "1 / self.height"),
        ("height=1", "height=2"),
        ("else 1.0", "else 2.0"),
        ("return +1", "return -1"),
        ("default=1", "default=2"),
        ("keyword=1", "keyword=2"),
        ("closed=1", "closed=2"),
        ("bound=1", "bound=2"),
        ("np.cos", "np.cosh"),
    ],
)
def test_identity_follows_all_that_it_refers_to(tmp_path, notebook, old, new):
    before = identity(tmp_path, python=notebook())
    assert identity(tmp_path, python=notebook(CELL.replace(old, new))) != before
    assert identity(tmp_path, python=notebook()) == before


@pytest.mark.parametrize("name", ["own_helper.py", "own_package/part.py", "own_lazy.py"])
def test_identity_follows_the_users_modules(tmp_path, notebook, name):
    before = identity(tmp_path, python=notebook())
    assert identity(tmp_path, python=notebook(**{name: MODULES[name].replace("1", "2")})) != before


def test_identity_ignores_comments_unused_values_and_having_run(tmp_path, notebook):
    g = notebook()
    before = identity(tmp_path, python=g)
    assert result(build(tmp_path, python=g), R=[3]) == [3]
    assert identity(tmp_path, python=g) == before
    assert identity(tmp_path, python=notebook("# a note\n" + CELL.replace("UNUSED = 1, 1", "UNUSED = 1, 2"))) == before


def python(code, folder, **environment):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    command = [sys.executable, "-c", "from tests.models.sources import *\nfrom pathlib import Path\n" + code]
    return subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_identity_is_the_same_in_another_process(tmp_path, notebook):
    there = python(CELL + "print(identity(Path(), python=g).hex())", save(tmp_path, MODULES), PYTHONHASHSEED="7")
    assert there.strip() == identity(tmp_path, python=notebook()).hex()


def test_a_worker_needs_none_of_the_users_modules_or_data(tmp_path, tmp_path_factory, notebook):
    cell = CELL + "inner = g\ndef g(R): return inner(R) * np.loadtxt('k.txt') + 0 / int(R.min())"
    source = build(tmp_path, python=notebook(cell, **{"own_lazy.py": "K = 5", "k.txt": "2"}), files=["k.txt"])
    worker = save(tmp_path_factory.mktemp("worker"), {"files": pickle.dumps(source.bundle.files)})
    save(worker, {"source": pickle.dumps(source)})
    code = """
from relstudy.bundle import Bundle
bundle = Bundle(pickle.loads(Path("files").read_bytes()))
outputs = call(pickle.loads(Path("source").read_bytes()), R=[1, 2, 0])
print(*outputs.values.get(UNNAMED, ()), *outputs.errors.values())
"""
    assert python(code, worker).startswith("10.0 20.0 nan ZeroDivisionError: division by zero (cell.py, line")


def test_a_compiled_function_keeps_its_identity(tmp_path, notebook):
    cell = "import numba\nK = 2\n@numba.njit\ndef g(R): return K * R"
    first, again, other = (identity(tmp_path, python=notebook(text)) for text in (cell, cell, cell.replace("2", "3")))
    assert first == again != other


@pytest.mark.parametrize("body", ["globals()['K']", "eval('K')", "sys.modules['__main__'].K"])
def test_nothing_is_reused_where_what_it_reads_cannot_be_traced(tmp_path, notebook, body):
    g = notebook(f"import sys\nK = 1\ndef g(R): return R * {body}")
    assert identity(tmp_path, python=g) != identity(tmp_path, python=g)


def test_a_function_that_cannot_be_pickled_runs_here_and_says_why_not_elsewhere(tmp_path):
    lock = threading.Lock()

    def g(R):
        with lock:
            return 2 * R

    source = build(tmp_path, python=g)
    assert result(source, R=[2]) == [4]
    assert identity(tmp_path, python=g) != identity(tmp_path, python=g)
    files, sent = source.bundle.files, pickle.dumps(source)
    del source
    on_a_worker = Bundle(files)
    with pytest.raises(CellError, match=r"cannot be sent to workers: cannot pickle '_thread.lock'.*workers=0"):
        result(pickle.loads(sent), R=[2])
    del on_a_worker
