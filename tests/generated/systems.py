"""Random systems with exact answers. Members with independent strengths carry two loads, so quadrature gives `pf`.

The modes differ in form and in units, may fail on two sides or carry a rare extra load, and may occur several times.
"""

import math
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from tests.problems import Known

_FORMS = ("{R} - {S}", "{R}/{S} - 1", "log({R}/{S})", "{R}^3 - {S}^3", "1 - {S}/{R}")
_NODES = np.linspace(-8, 9, 86)
_U, _V = (each.ravel() for each in np.meshgrid(_NODES, _NODES))
_WEIGHTS = np.exp(-(_U**2 + _V**2) / 2) * (_NODES[1] - _NODES[0]) ** 2 / (2 * np.pi)
_LOADS = {"P": {"dist": "gumbel", "location": 1, "scale": 0.12}, "Q": {"dist": "lognormal", "median": 1, "log_sd": 0.2}}
_P, _Q = 1 - 0.12 * np.log(-log_ndtr(_U)), np.exp(0.2 * _V)
_IMPACT = 0.002


def _tree(rng, modes):
    """A node is a mode, or the number of inputs that must fail with those inputs."""
    if len(modes) == 1:
        return int(modes[0])
    cuts = np.sort(rng.choice(np.arange(1, len(modes)), rng.integers(1, min(len(modes), 5)), replace=False))
    inputs = list(dict.fromkeys(_tree(rng, part) for part in np.split(modes, cuts)))
    return int(rng.integers(1, min(len(inputs), 3) + 1)), tuple(inputs)


def _text(node):
    if isinstance(node, int):
        return f"m{node}"
    least, inputs = node[0], list(map(_text, node[1]))
    if least in (1, len(inputs)):
        return f"({(' or ' if least == 1 else ' and ').join(inputs)})"
    return f"at_least({least}, {', '.join(inputs)})"


def _probability(node, p):
    if isinstance(node, int):
        return p[node]
    counts = [1.0]
    for own in (_probability(each, p) for each in node[1]):
        counts = [a * (1 - own) + b * own for a, b in zip([*counts, 0], [0, *counts], strict=True)]
    return sum(counts[node[0] :])


def random_system(number):
    """Every sixth has a gate of 12 to 30 modes. `trait` lists what else it has."""
    rng = np.random.default_rng([17, number])
    large, count = number % 6 == 5, int(rng.integers(3, 10))
    twice = rng.choice(count, rng.integers(0, 3), replace=False).tolist()
    tree = _tree(rng, rng.permutation([*range(count), *twice]))
    if large:
        many, twice = int(rng.integers(12, 31)), []
        tree, count = (1, (0, (int(rng.integers(3, many // 3 + 1)), tuple(range(1, many + 1))))), many + 1
    shares, sds = rng.choice([0, 0.3, 0.7, 1], count), rng.uniform(0.08, 0.25, count)
    medians = np.exp(rng.normal(0, 0.15, count) + np.eye(count)[0] * 0.5 * large)
    kinds = rng.choice(["plain", "unloaded", "two-sided", "impact"], count, p=[0.7, 0.1, 0.1, 0.1])
    kinds = np.where((kinds == "impact") & (number % 3 > 0), "plain", kinds)

    def pf(factor, impact):
        p = []
        for share, sd, median, kind in zip(shares, sds, medians * factor, kinds, strict=True):
            load = 1.3 if kind == "unloaded" else share * _P + (1 - share) * _Q + impact * (kind == "impact")
            p.append(ndtr(np.log(load / median) / sd))
            if kind == "two-sided":  # it also fails if it is too strong
                p[-1] = np.minimum(p[-1] + ndtr(-3.0), 1)
        total = 0.0
        for states in product((0, 1), repeat=len(twice)):
            fixed = dict(zip(twice, states, strict=True))
            chance = math.prod((p[at] if state else 1 - p[at] for at, state in fixed.items()), start=_WEIGHTS)
            total += np.sum(chance * _probability(tree, dict(enumerate(p)) | fixed))
        return total

    def whole(factor):
        return (1 - _IMPACT) * pf(factor, 0) + _IMPACT * pf(factor, 1) if "impact" in kinds else pf(factor, 0)

    target, floor = rng.uniform(2.5, 5), whole(30.0)
    factor = round(brentq(lambda x: -ndtri(max(whole(x) - floor, 1e-300)) - target, 0.9, 30, xtol=1e-3), 3)
    variables, g = dict(_LOADS), {}
    for at, (share, sd, median, kind) in enumerate(zip(shares, sds, medians * factor, kinds, strict=True)):
        variables[f"R{at}"] = {"dist": "lognormal", "median": float(median), "log_sd": float(sd)}
        load = "1.3" if kind == "unloaded" else f"({share}*P + {1 - share:.1f}*Q{' + hit' * (kind == 'impact')})"
        text = rng.choice(_FORMS).format(R=f"R{at}", S=load)
        text = f"min({text}, {median * np.exp(3 * sd)} - R{at})" if kind == "two-sided" else text
        g[f"m{at}"] = f"1e{rng.integers(-6, 7)}*({text})"
    if "impact" in kinds:
        variables["hit"] = {"dist": "bernoulli", "p": _IMPACT}
    tables = {"variables": variables, "model": {"g": g, "system": _text(tree)}}
    return Known(f"system-{number}", tables, float(whole(factor)), trait=" ".join(sorted({*kinds} - {"plain"})))
