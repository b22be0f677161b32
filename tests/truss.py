"""The 23-bar truss of studies/truss_23_bar.toml in closed form. `python -m tests.truss` computes `REFERENCE` again.

The truss is statically determinate, so virtual work gives its deflection at midspan. A chord carries M/h, and a
diagonal of length L carries V L/h, where M and V are the moment and the shear of a beam under the same loads.
"""

import numpy as np
from scipy import optimize, special

from tests.problems import Known

SPAN, BAY, LIMIT = 24, 4, 0.12
HEIGHTS = (1.9, 1.95, 2.0, 2.05, 2.1, 2.15, 2.2, 2.25, 2.3)
REFERENCE = {
    1.9: (9.8864e-03, 9.5e-06),
    1.95: (3.9915e-03, 4.0e-06),
    2.0: (1.5188e-03, 1.6e-06),
    2.05: (5.4766e-04, 6.0e-07),
    2.1: (1.8843e-04, 2.2e-07),
    2.15: (6.2217e-05, 7.4e-08),
    2.2: (1.9802e-05, 2.5e-08),
    2.25: (6.1039e-06, 7.9e-09),
    2.3: (1.8312e-06, 2.5e-09),
}
"""Each height has its pf and the standard error of that, from `reference`."""


def _moment(x, load):
    return np.minimum(x, load) * (SPAN - np.maximum(x, load)) / SPAN


def _shear(x, load):
    return (x < load) - load / SPAN


_LOADS = np.arange(BAY / 2, SPAN, BAY)
_JOINTS = np.arange(BAY / 2, SPAN, BAY / 2)[:, None]  # each lies opposite a chord
_PANELS = np.arange(BAY / 4, SPAN, BAY / 2)[:, None]  # each holds a diagonal
_CHORDS = BAY * (_moment(_JOINTS, _LOADS) * _moment(_JOINTS, SPAN / 2)).sum(axis=0)
_DIAGONALS = (_shear(_PANELS, _LOADS) * _shear(_PANELS, SPAN / 2)).sum(axis=0)

VARIABLES = {
    "E1": {"dist": "lognormal", "mean": 2.1e11, "cov": 0.1},
    "E2": {"dist": "lognormal", "mean": 2.1e11, "cov": 0.1},
    "A1": {"dist": "lognormal", "mean": 2e-3, "cov": 0.1},
    "A2": {"dist": "lognormal", "mean": 1e-3, "cov": 0.1},
    "P": {"dist": "gumbel", "mean": 5e4, "sd": 7.5e3, "size": 6},
}
_SAG = f"(sum(chords*P)/(E1*A1) + ({BAY / 2}^2 + height^2)^1.5*sum(diagonals*P)/(E2*A2))/height^2"


def tables(height=HEIGHTS):
    """Returns the study's tables but for its methods. One height is a parameter, and several are a sweep."""
    parameters = {"chords": _CHORDS.tolist(), "diagonals": _DIAGONALS.tolist()}
    common = {"variables": VARIABLES, "model": {"response": _SAG, "threshold": LIMIT}}
    if np.ndim(height):
        return {"parameters": parameters, "sweep": {"height": list(height)}, **common}
    return {"parameters": parameters | {"height": height}, **common}


def known(height):
    return Known(f"truss-{height}", tables(height), *REFERENCE[height])


def deflection(E1, E2, A1, A2, P, height):
    """The six loads lie along the first axis of `P`."""
    return (_CHORDS @ P / (E1 * A1) + np.hypot(BAY / 2, height) ** 3 * (_DIAGONALS @ P) / (E2 * A2)) / height**2


def _margin(u, height):
    """Maps standard normals `(10, n)` to the variables without relstudy, so that the reference is independent of it."""
    log_sd, scale = np.sqrt(np.log1p(0.1**2)), 7.5e3 * np.sqrt(6) / np.pi
    factors = np.exp(log_sd * u[:4] - log_sd**2 / 2)
    loads = 5e4 - scale * (np.euler_gamma + np.log(-special.log_ndtr(u[4:])))
    return LIMIT - deflection(*np.c_[[2.1e11, 2.1e11, 2e-3, 1e-3]] * factors, loads, height)


def reference(height, samples=4_000_000, seed=0):
    """Returns pf and its standard error, by importance sampling from a normal density at the design point.

    The loads' density is a quarter wider than the standard one, since the limit state curves towards the origin there.
    """
    on_limit = {"type": "eq", "fun": lambda u: _margin(u[:, None], height) / LIMIT}
    center = optimize.minimize(lambda u: u @ u, np.zeros(10), constraints=on_limit).x[:, None]
    sd, rng, terms = np.c_[[1.0] * 4 + [1.25] * 6], np.random.default_rng(seed), []
    for _ in range(40):
        z = rng.standard_normal((10, samples // 40))
        u = center + sd * z
        terms.append((_margin(u, height) <= 0) * sd.prod() * np.exp((z**2 - u**2).sum(axis=0) / 2))
    return np.mean(terms), np.std(terms) / np.sqrt(samples)


if __name__ == "__main__":
    for height in HEIGHTS:
        print("    {}: ({:.4e}, {:.1e}),".format(height, *reference(height)))
