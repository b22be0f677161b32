import gc
import os
import signal
from functools import partial

import pytest
from hypothesis import settings

from relstudy.models.model import FormulaModel
from tests import methods

pytest_plugins = ["pytester", "tests.tiers"]

# Seeded, so that a run can be repeated, and with no deadline, which a busy machine would miss.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ.pop("FORCE_COLOR", None)
# Without cached bytecode, each of the many processes that the tests start would compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and the tests last to the end of the run, so no search for garbage need go through them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(autouse=True)
def _keep_signal_handlers():
    """`relstudy run` takes over SIGTERM, and some tests run it in this process."""
    before = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, before)


@pytest.fixture(autouse=True)
def _no_head_start(request, monkeypatch):
    """A test that asks for workers means to use them, however short its study is."""
    if "head_start" not in request.module.__name__:
        monkeypatch.setattr("relstudy.runner.run._is_harmless", lambda grid: False)


@pytest.fixture
def model_calls(monkeypatch):
    """The size of every batch that a model is given in this process."""
    sizes, evaluate = [], FormulaModel.evaluate

    def counting(model, variables, n):
        sizes.append(n)
        return evaluate(model, variables, n)

    monkeypatch.setattr(FormulaModel, "evaluate", counting)
    return sizes


@pytest.fixture
def auto_samples(monkeypatch):
    """Makes `auto` sample however small its budget is, as it does for a model that the surrogate declines."""
    monkeypatch.setattr("relstudy.estimators.auto.Auto.learns", lambda *_: False)


@pytest.fixture
def add_method(monkeypatch):
    """Makes an estimator's class a kind of method, for this test."""
    return partial(methods.register, monkeypatch.setitem)
