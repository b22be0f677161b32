"""The cost of a Bouc–Wen wave beside plain NumPy's, and of a PAM wave beside that: `python -m benchmarks.dynamics`."""

import sys
from functools import partial

import numpy as np

from benchmarks.timing import best_seconds, print_table
from tests import harness
from tests.oscillators import bouc_wen

TABLES = bouc_wen("weak")
WAVES, PAM_WAVES = 16384, 1000

_PHASES = np.outer(np.arange(2001) * 0.005, 2 * np.pi * (np.arange(200) + 0.5) / 20)
_BASIS = np.sqrt(122.5 / 200) * np.hstack([np.cos(_PHASES), np.sin(_PHASES)])


def plain_peaks(u, dt=0.01, h=0.05, omega=7.07, b=0.05):
    """The same model as a NumPy user would write it: one product for the noise, and all waves at once."""

    def rates(x, v, phi, w):
        return v, -2 * h * omega * v - omega**2 * phi - w, v - b * (np.abs(v) * phi + v * np.abs(phi))

    w = _BASIS @ u
    z, peaks = np.zeros((3, u.shape[1])), np.zeros((3, u.shape[1]))
    for k in range(0, 2000, 2):
        k1 = np.array(rates(*z, w[k]))
        k2 = np.array(rates(*(z + dt / 2 * k1), w[k + 1]))
        k3 = np.array(rates(*(z + dt / 2 * k2), w[k + 1]))
        k4 = np.array(rates(*(z + dt * k3), w[k + 2]))
        z += dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        np.maximum(peaks, np.abs(z), out=peaks)
    return peaks


def plain(batch):
    generator = np.random.Generator(np.random.SFC64(1))
    for _ in range(WAVES // batch):
        plain_peaks(generator.standard_normal((400, batch)))


def kernels():
    return sum(name.startswith("relstudy_kernel_") for name in sys.modules)


def main():
    u = np.random.default_rng(1).standard_normal((400, 16))
    barriers = harness.problem(TABLES).model.source.barriers()[:, None]
    np.testing.assert_allclose(-harness.problem(TABLES).evaluate(u).g, (plain_peaks(u) / barriers).max(axis=0), 1e-8)

    parameters = {name: value for name, value in TABLES["parameters"].items() if name != "b"}
    sweep = {**TABLES, "parameters": parameters, "sweep": {"b": {"start": 0, "stop": 0.2, "num": 20}}}
    harness.estimates(sweep, "mc", samples=10)
    print(f"Kernels compiled for a sweep of 20 points: {kernels()} (target: 1)\n")

    batches = (2048, 4096, 8192, 16384)
    pams = {"exact, step 100": {"step": 100}, "euler, step 25": {"step": 25, "scheme": "euler"}}
    contenders = {batch: partial(plain, batch) for batch in batches}
    contenders["mc"] = partial(harness.estimates, TABLES, "mc", samples=2 * WAVES)
    contenders |= {name: partial(harness.estimates, TABLES, "pam", samples=PAM_WAVES, **pams[name]) for name in pams}
    seconds = best_seconds(contenders, repeats=3)

    best = min(batches, key=seconds.get)
    numpy, wave = seconds[best] / WAVES * 1e6, seconds["mc"] / (2 * WAVES) * 1e6
    rows = [
        [f"Bouc–Wen wave, NumPy in batches of {best}", numpy, "", ""],
        ["Bouc–Wen wave, relstudy", wave, f"{numpy / wave:.1f} times faster", "at least 4, aim 8"],
    ]
    for name in pams:
        cost = seconds[name] / PAM_WAVES * 1e6
        rows.append([f"PAM wave, 9 thresholds, {name}", round(cost), f"{cost / wave:.0f} waves", "at most 35, aim 16"])
    print_table(["Work", "µs", "Ratio", "Target"], rows)


if __name__ == "__main__":
    main()
