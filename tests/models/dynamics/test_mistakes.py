import pytest

import relstudy
from relstudy import StudyError
from tests import harness
from tests.oscillators import STUDIES, linear

NOISE = {"variance": 1, "max_frequency": 10}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (linear(barriers={"xx": 1}), r"model.dynamics.barriers.xx: is not a state. Did you mean 'x'"),
        (linear(barriers={"x": 0}), r"barriers.x: must be positive"),
        (linear(barriers={}), r"model.dynamics.barriers: is missing, and the response passage needs barriers"),
        (linear(initial={"y": 1}), r"initial.y: is not a state"),
        (linear(initial={"x": "v"}), r"initial.x: depends on a state"),
        (linear(initial={"x": [1, 2]}), r"initial.x: must be a formula or a finite number"),
        (linear(dt=0.06), r"model.dynamics.dt: is too coarse for the noise's max_frequency.* at most 0.05"),
        (linear(dt=3), r"dt: must not exceed the duration"),
        (linear(dt=1e-9), r"dt: gives more than 1,000,000 time steps"),
        (linear(duration=1e4), r"max_frequency: needs more than"),
        (linear(noise=NOISE | {"variance": -1}), r"noise.variance: must not be negative"),
        (linear(noise=NOISE | {"name": "x"}), r"states.x: 'x' is already the name of the noise"),
        (linear(states={}, barriers={}), r"states: is empty"),
        (linear(states={"x": "1", "t": "w"}), r"states.t: 't' is already the name of the time"),
        (linear(states={"x": "1", "a b": "w"}), r"states.a b: 'a b' cannot be a name"),
        (linear("ww"), r"states.v: unknown name 'ww'. Did you mean 'w'"),
        (linear("w +"), r"states.v: the formula .* ends too soon"),
        (linear("__import__('os')"), r"states.v: "),
        (linear("x[0]"), r"states.v: x is one number, not a vector"),
        (linear("k") | {"parameters": {"k": [1, 2]}}, r"states.v: gives 2 values"),
        (linear() | {"parameters": {"x": 1}}, r"states.x: 'x' is already the name of a parameter"),
        (linear("w*t") | {"parameters": {"t": 1}}, r"states.v: 't' is the time here"),
        (linear("f", {"define": {"f": "2*ww"}}), r"model.define.f: unknown name 'ww'"),
        (linear("f", {"define": {"f": "h", "h": "f"}}), r"is defined by itself"),
    ],
)
def test_a_mistake_names_its_key_and_cause(tables, message):
    with pytest.raises(StudyError, match=message):
        harness.grid(tables, samples=1)


@pytest.mark.parametrize("name", ["bouc_wen", "duffing", "two_storey"])
def test_the_shipped_studies_load(name):
    assert isinstance(relstudy.load(STUDIES / f"{name}.toml"), relstudy.Study)
