"""These tests cover a function in a file, with the files that it imports and reads."""

import gc
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from relstudy.errors import CellError, Mistake
from tests.models.sources import build, call, identity, is_gone, result, save

PROJECT = {
    "study/model.py": """
import importlib, pickle, sys
from pathlib import Path
import numpy as np
import helper
from soil.layers import depth
sys.path.append(str(Path(__file__).parent.parent / "common"))
import units

def g(R):
    import lazy
    beside = float((Path(__file__).parent / "data" / "a.txt").read_text())
    with open("fit.pickle", "rb") as file:
        fit = pickle.load(file)
    print("the model may print")
    parts = helper.k, depth, units.k, lazy.k, importlib.import_module("named").k, beside, np.loadtxt("../b.txt"), fit.k
    return R + sum(parts)
""",
    "study/helper.py": "k = 1\nclass Fit:\n    k = 128",
    "study/soil/__init__.py": "",
    "study/soil/layers.py": "from .clay import depth",
    "study/soil/clay.py": "depth = 2",
    "common/units.py": "k = 4",
    "study/lazy.py": "k = 8",
    "study/named.py": "k = 16",
    "study/data/a.txt": "32",
    "b.txt": "64",
    "study/fit.pickle": b"chelper\nFit\n.",
}
TABLE = {"python": "model.py:g", "files": ["data", "../b.txt", "*.pickle"]}
UNRELATED = {"study/plot.py": "import model", "study/soil/sand.py": "", "study/notes.txt": ""}


def test_two_studies_with_files_of_the_same_names_share_a_process(tmp_path):
    save(tmp_path / "one", PROJECT)
    save(tmp_path / "two", {**PROJECT, "study/helper.py": "k = 1001\nclass Fit:\n    k = 128", "b.txt": "2064"})
    sources = [build(tmp_path / name / "study", **TABLE) for name in ("one", "two")]
    shutil.rmtree(tmp_path)
    before = os.getcwd(), list(sys.path)
    with ThreadPoolExecutor(2) as threads:
        results = list(threads.map(lambda source: [result(source, R=[0, 0.5]) for _ in range(20)], sources))
    assert results == [[[255, 255.5]] * 20, [[3255, 3255.5]] * 20]
    assert (os.getcwd(), sys.path) == before
    assert "helper" not in sys.modules


def test_identity_follows_every_file_that_counts_and_no_other(tmp_path):
    everything = {**PROJECT, **UNRELATED}
    original = identity(save(tmp_path / "here", everything) / "study", **TABLE)
    for name, content in everything.items():
        save(tmp_path / "here", {name: content + (b" " if isinstance(content, bytes) else "\nk = 0")})
        assert (identity(tmp_path / "here/study", **TABLE) == original) == (name in UNRELATED), name
        save(tmp_path / "here", {name: content})
    assert identity(save(tmp_path / "moved", everything) / "study", **TABLE) == original


@pytest.mark.parametrize("name", ["on the path/inhouse/core.py", "study/plugin.py", "far/away.py", "large.dat"])
def test_identity_follows_files_that_are_found_in_other_ways(tmp_path, monkeypatch, name):
    model = "import importlib, inhouse\ndef g(R, which='plugin'): return importlib.import_module(which).k"
    model += f"\nimport sys\nsys.path.append({str(tmp_path / 'far')!r})\nimport away"
    package = {"on the path/inhouse/__init__.py": "from . import core", "on the path/inhouse/core.py": ""}
    save(tmp_path, {"study/model.py": model, "study/plugin.py": "", "far/away.py": "", "large.dat": "", **package})
    monkeypatch.syspath_prepend(tmp_path / "on the path")
    table = {"python": "model.py:g", "files": [tmp_path / "large.dat"]}
    before = identity(tmp_path / "study", **table)
    assert identity(save(tmp_path, {name: "k = 1"}) / "study", **table) != before


def test_a_model_and_its_data_may_be_named_by_absolute_paths(tmp_path):
    model = "import pathlib\ndef g(R): return R + float(pathlib.Path(__file__).with_name('k').read_text())"
    save(tmp_path, {"there/model.py": model, "there/k": "2"})
    source = build(tmp_path / "here", python=f"{tmp_path}/there/model.py:g", files=[tmp_path / "there/k"])
    assert result(source, R=[1]) == [3]


def test_a_model_inside_a_package_may_import_relatively(tmp_path):
    model = "from . import k\ndef g(R):\n    return k / float(R)"
    save(tmp_path, {"wall/__init__.py": "k = 3", "wall/model.py": model})
    outputs = call(build(tmp_path, python="wall/model.py:g", vectorized=False), R=[2, 0])
    assert next(iter(outputs.values.values()))[0] == 1.5
    assert outputs.errors[1].endswith(f"({Path('wall/model.py')}, line 3, in g: return k / float(R))")


def test_a_lone_file_runs_in_this_process_and_leaves_nothing_behind(tmp_path):
    model = (
        "import os, dataclasses\n@dataclasses.dataclass\nclass A:\n    a: 'int'\ndef g(R): return R * {} + os.getpid()"
    )
    modules = set(sys.modules)
    sources = [build(save(tmp_path / str(k), {"model.py": model.format(k)}), python="model.py:g") for k in (1, 2)]
    assert [result(source, R=[1])[0] - os.getpid() for source in sources] == [1, 2]
    unpacked = {name: Path(sys.modules[name].__file__) for name in set(sys.modules) - modules if "relstudy_" in name}
    assert len(unpacked) == 2
    del sources
    gc.collect()
    assert not any(name in sys.modules or path.exists() for name, path in unpacked.items())


def test_a_host_survives_a_crash_and_ends_with_its_bundle(tmp_path):
    model = "import os, helper\ndef g(R):\n    return os.getpid() if R > 0 else os._exit(7)"
    source = build(save(tmp_path, {"model.py": model, "helper.py": ""}), python="model.py:g", vectorized=False)
    with pytest.raises(CellError, match="crashed its process, which exited with status 7"):
        call(source, R=[-1])
    (pid,) = result(source, R=[1])
    assert result(source, R=[1]) == [pid]
    del source
    gc.collect()
    assert is_gone(int(pid))


def test_data_that_is_not_listed_is_never_read_unnoticed(tmp_path, monkeypatch):
    save(tmp_path, {"model.py": "def g(R):\n    return R + float(open('k.txt').read())", "k.txt": "1"})
    monkeypatch.chdir(tmp_path)
    assert "must be listed in files" in call(build(tmp_path, python="model.py:g"), R=[1]).errors[0]


def test_only_workers_need_the_models_packages(tmp_path):
    source = build(save(tmp_path, {"model.py": "import no_such_package\ndef g(R, k=1): ..."}), python="model.py:g")
    assert source.reads == {"R"}
    with pytest.raises(CellError, match=r"model.py, line 1.*Install no_such_package on"):
        call(source, R=[1])


@pytest.mark.parametrize(
    "text",
    [
        "import functools\ndef g(R, k): return R * k\ng = functools.partial(g, k=3)",
        "def tripled(f): return lambda R: 3 * f(R)\n@tripled\ndef g(anything): return anything",
        "\ufeff# Träger\r\ndef g(R):\r\n    g = 3\r\n    return g * R\r\nif __name__ == '__main__':\r\n    1 / 0\r\n",
    ],
)
def test_the_function_need_not_be_a_plain_def(tmp_path, text):
    assert result(build(save(tmp_path, {"my model.py": text}), python="my model.py:g"), R=[2]) == [6]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"python": "modle.py:g"}, "python: there is no file 'modle.py'.*Did you mean 'model.py'"),
        ({"python": "model.py:margins"}, "has no function 'margins'. Did you mean 'margin'"),
        ({"python": "broken.py:g"}, "broken.py, line 2: "),
        ({"python": "exits.py:g"}, r"SystemExit: 2 \(exits.py, line 1"),
        ({"python": "model.py:margin", "files": ["soil.csv"]}, "files: there is no file 'soil.csv'"),
    ],
)
def test_mistakes_are_refused_at_load(tmp_path, table, message):
    save(tmp_path, {"model.py": "def margin(R): ...", "broken.py": "\ndef g(R)", "exits.py": "raise SystemExit(2)"})
    with pytest.raises(Mistake, match=message):
        build(tmp_path, **table)
