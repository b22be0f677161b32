"""These helpers build a source of outputs by itself, and call it as the model does."""

import pickle
import time

import numpy as np
import psutil

from relstudy.keys import digest
from relstudy.models import source_class
from relstudy.models.source import UNNAMED, Context
from relstudy.variables import VariableSettings, build_space

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
VARIABLES = {"R": NORMAL, "S": NORMAL, "x": {**NORMAL, "size": 3}}


def build(folder, parameters=None, variables=VARIABLES, **table):
    space = build_space({name: VariableSettings.model_validate(spec) for name, spec in variables.items()}, None)
    settings = source_class("python" if "python" in table else "command").model_validate(table)
    return settings.build(Context(folder, space, parameters or {}, {}))


def identity(folder, **table):
    return digest(build(folder, **table).identity)


def call(source, **given):
    """Lists are the samples of a variable. The source is pickled first, as it is for a worker."""
    values = {name: np.array(value, float) if isinstance(value, list) else value for name, value in given.items()}
    n = next(value.shape[-1] for value in values.values() if np.ndim(value))
    return pickle.loads(pickle.dumps(source))(values, n)


def result(source, **given):
    outputs = call(source, **given)
    assert not outputs.errors, outputs.errors
    return outputs.values[UNNAMED].tolist()


def save(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
