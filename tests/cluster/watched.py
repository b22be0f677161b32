"""A study that a test can hold halfway, and the command line that runs it."""

from pathlib import Path

import relstudy
from tests.cluster.rig import PATIENCE, kill, launch, until

STUDY = """
seed = 7

[sweep]
load = [6, 6.5, 7]

[variables]
R = { dist = "lognormal", mean = 10, sd = 1 }
S = { dist = "normal", mean = "load", sd = 1 }

[model]
python = "model.py:g"
batch = 500

[methods.form]

[methods.mc]
samples = 2e4

[methods.importance]
samples = 3000

[methods.subset]
samples = 500
"""

MODEL = '''
import os, pathlib, time

def g(R, S):
    """If the folder $WATCH exists, each call is noted there and takes a while, and late calls wait for `open`."""
    watch = pathlib.Path(os.environ.get("WATCH", "/tmp/relstudy-watch"))
    if watch.is_dir():
        with open(watch / "calls", "a") as calls:
            calls.write(".")
        time.sleep(float(os.environ.get("CALL_SECONDS", 0.01)))
        if (watch / "calls").stat().st_size > 100:
            (watch / f"{os.getpid()}.pid").touch()
            while not (watch / "open").exists():
                time.sleep(0.02)
    return R - S
'''


def write_study(folder, model=MODEL, study=STUDY):
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(model)
    (folder / "study.toml").write_text(study)
    return folder / "study.toml"


def bits(results):
    """Every stored value of a tree, or of the results in a folder, exactly."""
    tree = relstudy.open_results(results) if isinstance(results, Path) else results
    return {
        (label, name): array.values.tolist() if array.dtype.kind in "OUT" else array.values.tobytes()
        for label, group in tree.children.items()
        for name, array in group.variables.items()
    }


class Watch:
    """The test's side of the model's folder."""

    def __init__(self, folder):
        folder.mkdir()
        (folder / "calls").touch()
        self.folder = folder
        self.env = {"WATCH": str(folder)}

    @property
    def calls(self):
        return (self.folder / "calls").stat().st_size

    @property
    def held(self):
        """The processes that have reached the gate."""
        return {int(path.stem) for path in self.folder.glob("*.pid")}

    def open(self):
        (self.folder / "open").touch()


class Command:
    """`relstudy ...` in the background."""

    def __init__(self, *arguments, log, env=None, fresh=False):
        self._log = log
        self.process = launch(["relstudy", *arguments], env or {}, log, fresh)

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition):
        """Waits for something that must happen while the command runs."""

        def met():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, self.output
            return value

        return until(met)

    def says(self, words):
        self.until(lambda: words in self.output)

    def ends_with(self, status):
        assert self.process.wait(PATIENCE) == status, f"{self.output}Exit status {self.process.poll()}"
        assert "Traceback" not in self.output, self.output
        return self.output

    def kill(self):
        kill(self.process)
