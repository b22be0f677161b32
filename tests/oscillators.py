"""Dynamic models for tests and benchmarks, and reference values for the PAM paper's, which come from other programs."""

import tomllib
from pathlib import Path

import numpy as np

STUDIES = Path(__file__).parents[1] / "studies"

LEVELS = (2, 3, 4, 4.5, 5, 5.5, 6)
REFERENCE = {
    "weak": (0.834, 0.168, 7.0e-3, 8.3e-4, 7.1e-5, 4.2e-6, 1.8e-7),
    "medium": (0.855, 0.169, 5.5e-3, 5.6e-4, 3.9e-5, 1.9e-6, 6.7e-8),
    "strong": (0.892, 0.180, 4.9e-3, 4.5e-4, 3.0e-5, 1.5e-6, 6.7e-8),
}
"""The failure probability at `LEVELS`, good to 5%."""
EULER = {
    ("weak", 10): (0.27, 1.4e-2),
    ("weak", 25): (0.33, 2.0e-2),
    ("weak", 100): (0.62, 7.2e-2),
    ("medium", 18): (0.31, 1.4e-2),
    ("strong", 16): (0.33, 1.1e-2),
}
"""What another PAM program gave at the levels 3 and 4 with 20,000 waves, by case and step."""

H, OMEGA, Q = 0.05, 7.07, 6.125


def bouc_wen(case, threshold=None):
    """The tables of one case of studies/bouc_wen.toml."""
    study = tomllib.loads((STUDIES / "bouc_wen.toml").read_text(encoding="utf-8"))
    row = study["cases"].pop("name").index(case)
    parameters = study["parameters"] | {name: column[row] for name, column in study["cases"].items()}
    return {"parameters": parameters, "model": study["model"] | ({"threshold": threshold} if threshold else {})}


def linear(force="w", model=None, **keys):
    """The same oscillator with a linear spring, for 2 s."""
    dynamics = {
        "duration": 2,
        "dt": 0.01,
        "noise": {"name": "w", "variance": 122.5, "max_frequency": 10},
        "states": {"x": "v", "v": f"-{2 * H * OMEGA}*v - {OMEGA**2}*x - {force}"},
        "barriers": {"x": 0.2},
    }
    return {"model": {"dynamics": dynamics | keys, **(model or {})}}


def linear_covariance(t):
    """Of x and v at the time t, from rest under white noise: `P∞ − F·P∞·Fᵀ`."""
    from scipy.linalg import expm

    stationary = Q / (4 * H * OMEGA) * np.diag([1 / OMEGA**2, 1])
    flow = expm(t * np.array([[0, 1], [-(OMEGA**2), -2 * H * OMEGA]]))
    return stationary - flow @ stationary @ flow.T
