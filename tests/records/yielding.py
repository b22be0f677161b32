"""The oscillator of studies/opensees_oscillator.toml, as each of relstudy's own dynamic models."""

from pathlib import Path

STUDIES = Path(__file__).parents[2] / "studies"
OSCILLATOR = {"period": 0.6, "strength": 2.0, "hardening": 0.03, "damping": 0.05}
_SHARED = {"k": "(2*pi/0.6)**2", "yield_drift": "2/k", "damping": 0.05, "hardening": "0.03*k", "stiffness": "0.97*k"}
_STATES = {
    "x": "v",
    "v": "-2*damping*sqrt(k)*v - hardening*x - stiffness*z - ground",
    "z": "min(max(v, (-yield_drift - z)/0.002), (yield_drift - z)/0.002)",
}
MODELS = {
    "state equations": {"response": "peak_x", "dynamics": {"dt": 0.005, "states": _STATES}},
    "shear building": {"response": "roof", "shear_building": {}},
}


def under_shipped_records(model, sa=8):
    return {
        "parameters": _SHARED | {"mass": 1},
        "records": {"files": [f"{STUDIES}/synthetic_records/*.AT2"], "scale": {"sa": sa, "period": 0.6}},
        "model": MODELS[model] | {"threshold": 0.1},
    }
