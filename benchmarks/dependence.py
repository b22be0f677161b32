"""The set-up of a random field beside one `eigh`, and Monte Carlo with copulas and fields beside OpenTURNS.

python -m benchmarks.dependence
"""

import itertools
import math
from functools import partial

import numpy as np
import openturns as ot

import relstudy
from benchmarks.distributions import peer_estimate
from benchmarks.timing import best_seconds, print_table
from tests.dependent import LOADS, copula
from tests.harness import estimate

PLACES = 2000
RHO = ot.CorrelationMatrix([[1, math.sqrt(0.5)], [math.sqrt(0.5), 1]])
COPULAS = {  # each with τ = 0.5
    "gaussian": ot.NormalCopula(RHO),
    "t": ot.StudentCopula(4, RHO),
    "clayton": ot.ClaytonCopula(2),
    "gumbel": ot.GumbelCopula(2),
    "frank": ot.FrankCopula(5.73628),
}
_fresh = itertools.count()


def soil(kernel, places, scale=4.0, **more):
    axes = dict(zip("xyz", np.atleast_2d(places).tolist(), strict=False))
    field = {"at": list(axes), "kernel": kernel, "scale_of_fluctuation": scale}
    variables = {"X": {"dist": "lognormal", "mean": 50, "cov": 0.3, "field": field, **more}}
    return {"parameters": axes, "variables": variables, "model": {"g": "min(X) - 16"}}


def set_up(kernel, places, points, **more):
    """Reads and checks a whole study, with a scale that no cache has seen."""
    tables = soil(kernel, places, 4 + 1e-9 * next(_fresh), **more) | {"model": {"g": "min(X) - limit"}}
    study = relstudy.Study(**tables, sweep={"limit": list(range(points))}, methods={"mc": {"samples": 100}})
    return study.grid().cell(0).setup.space.dim


def set_ups():
    line, plane = np.linspace(0, 10, PLACES), np.mgrid[0:50, 0:40].reshape(2, -1).astype(float)
    matrix = np.exp(-abs(line - line[:, None]) / 2)
    measured = {"mean": "50 + x", "measured": {"at": np.linspace(0.3, 9, 20).tolist(), "values": [50] * 20}}
    fields = {
        "1-D, exponential": ("exponential", line, {}),
        "1-D, exponential, with a trend and 20 measurements": ("exponential", line, measured),
        "1-D, squared exponential": ("squared_exponential", line, {}),
        "2-D, squared exponential": ("squared_exponential", plane, {}),
    }
    contenders = {
        (name, points): partial(set_up, kernel, places, points, **more)
        for name, (kernel, places, more) in fields.items()
        for points in (1, 100)
    }
    seconds = best_seconds({"eigh": partial(np.linalg.eigh, matrix), **contenders}, repeats=2)
    print(f"One eigh of {PLACES} rows takes {seconds['eigh']:.2g} s.\n")
    rows = [[name, contenders[name, 1](), *(seconds[name, n] / seconds["eigh"] for n in (1, 100))] for name in fields]
    print_table(["Field of 2000 places", "Latent variables", "Over eigh, 1 point", "Over eigh, 100 points"], rows)


def peer_with_copula(family, block, count):
    marginals = [ot.GumbelMuSigma(10, 2.5).getDistribution(), ot.LogNormalMuSigma(8, 2.4).getDistribution()]
    loads = ot.RandomVector(ot.JointDistribution(marginals, COPULAS[family]))
    g = ot.CompositeRandomVector(ot.SymbolicFunction(list(LOADS), ["40 - S1 - S2"]), loads)
    return peer_estimate(g, count, block)


def gaussian_process(kernel, places):
    model = ot.AbsoluteExponential([2.0]) if kernel == "exponential" else ot.SquaredExponential([4 / math.tau**0.5])
    model.setNuggetFactor(1e-10)  # without which a smooth field has no Cholesky factor
    return ot.GaussianProcess(model, ot.Mesh(places[:, None]))


def peer_with_field(normals, block, count):
    """The peer draws the normals, as a process or as a vector, and NumPy does the rest."""
    log_sd = math.sqrt(math.log(1.09))
    samples = (np.asarray(normals.getSample(block)) for _ in range(count // block))
    fields = (np.exp(log_sd * sample + (math.log(50) - log_sd**2 / 2)) for sample in samples)
    return sum(np.count_nonzero(field.min(axis=1) <= 16) for field in fields) / count


def compared(name, tables, count, peers):
    peers = {at: partial(peer, count) for at, peer in enumerate(peers)}
    ours = partial(estimate, tables, "mc", samples=count)
    seconds = best_seconds({"ours": ours, **peers}, repeats=2)
    best = min(peers, key=seconds.get)
    rates = count / seconds["ours"], count / seconds[best]
    return [name, *rates, rates[0] / rates[1], ours().pf, peers[best]()]


def monte_carlo():
    rows = []
    for family in COPULAS:
        correlation = {"copulas": [copula(family, 0.5, LOADS)]}
        tables = {"variables": LOADS, "correlation": correlation, "model": {"g": "40 - S1 - S2"}}
        peers = [partial(peer_with_copula, family, block) for block in (1000, 10_000, 100_000)]
        rows.append(compared(f"Two loads, {family} copula", tables, 500_000, peers))
    for kernel, size, count in (
        ("exponential", 50, 50_000),
        ("exponential", 500, 4000),
        ("squared_exponential", 500, 4000),
    ):
        places = (np.arange(size) + 0.5) * 10 / size
        process = gaussian_process(kernel, places)
        normal = ot.Normal([0.0] * size, process.getCovarianceModel().discretize(process.getMesh()))
        peers = [partial(peer_with_field, normals, block) for normals in (process, normal) for block in (100, 1000)]
        rows.append(
            compared(f"Minimum of {size} places, {kernel.replace('_', ' ')}", soil(kernel, places), count, peers)
        )
    print_table(["Problem", "relstudy, samples/s", "OpenTURNS, samples/s", "Ratio", "pf", "OpenTURNS pf"], rows)


if __name__ == "__main__":
    ot.TBB.Disable()
    set_ups()
    monte_carlo()
