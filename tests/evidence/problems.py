"""Problems with evidence and known answers: a few by name, and any number made from a seed.

Each generated one is normal and linear given at most two variables, so its answer is a quadrature over those.
"""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from relstudy.formula import parse
from tests.problems import Known, variable

STANDARD = variable("normal", 0, 1)
PROOF = {
    "variables": {
        "R": {"dist": "lognormal", "mean": 150, "cov": 0.2},
        "G": variable("normal", 40, 4),
        "Q": {"dist": "gumbel", "mean": 35, "cov": 0.3},
    },
    "model": {"g": "R - G - Q"},
    "evidence": {"proof": {"holds": "R - G > 70"}},
}
GAUGE = {
    "variables": {"R": {"dist": "weibull", "shape": 3, "scale": 10}},
    "model": {"g": "R - 2"},
    "evidence": {"gauge": {"measured": "R", "value": 6, "sd": 1}},
}
NAMED = {
    known.name: known
    for known in (
        Known("proof-load", PROOF, 6.1265e-4, section="evidence"),
        Known("measured-strength", GAUGE, 3.5384e-6, section="evidence"),
    )
}


def _dot(weights, name="x"):
    return "(" + " + ".join(f"{weight!r}*{name}[{at}]" for at, weight in enumerate(weights.tolist()) if weight) + ")"


def _units(rng, count, dim):
    rows = rng.standard_normal((count, dim))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _target(rng):
    return float(ndtr(-rng.uniform(2.5, 5.5)))


def _threshold(pf_at, pf):
    return brentq(lambda t: np.log(pf_at(t) + 1e-300) - np.log(pf), -60, 60, xtol=1e-10)


def _readings(texts, values, sds):
    rows = enumerate(zip(texts, values.tolist(), sds.tolist(), strict=True))
    return {f"y{at}": {"measured": text, "value": value, "sd": sd} for at, (text, value, sd) in rows}


def _given(rows, sds, readings, load):
    """Returns the log density of `readings = rows·x + errors`, and given those the mean and sd of `load·x`."""
    covariance = rows @ rows.mT + np.diag(sds**2)
    pulled, shared = np.linalg.solve(covariance, readings[..., None])[..., 0], rows @ load
    explained = (shared * np.linalg.solve(covariance, shared[..., None])[..., 0]).sum(axis=-1)
    density = -((pulled * readings).sum(axis=-1) + np.linalg.slogdet(covariance)[1]) / 2
    return density, (shared * pulled).sum(axis=-1), np.sqrt(load @ load - explained)


def _mixed(rng, logs, means, sds):
    """Returns a threshold, and the probability that a mixture of normals exceeds it."""
    shares, pf = softmax(logs), _target(rng)
    return _threshold(lambda t: shares @ ndtr((means - t) / sds), pf), pf


def linear(rng):
    """Up to ten sharp readings of products of up to 40 lognormal variables."""
    dim, count = int(rng.choice([2, 5, 12, 40])), int(rng.choice([1, 3, 10, 10]))
    rows, load, sds = _units(rng, count, dim), _units(rng, 1, dim)[0], 10 ** rng.uniform(-2.3, -0.5, count)
    readings = rows @ rng.standard_normal(dim) + sds * rng.standard_normal(count)
    t, pf = _mixed(rng, *(np.atleast_1d(each) for each in _given(rows, sds, readings, load)))
    evidence = {
        f"y{at}": {"measured": f"exp(0.2*{_dot(row)})", "value": float(np.exp(0.2 * y)), "log_sd": float(0.2 * sd)}
        for at, (row, y, sd) in enumerate(zip(rows, readings, sds, strict=True))
    }
    model = {"g": f"{float(np.exp(0.2 * t))!r} - exp(0.2*{_dot(load)})", "define": {"x": "log(X)/0.2"}}
    variables = {"X": {"dist": "lognormal", "median": 1, "log_sd": 0.2, "size": dim}}
    return {"variables": variables, "model": model, "evidence": evidence}, pf


def held(rng):
    """A condition with a probability from 0.9 down to 1e-7, which makes failure likelier or less likely."""
    dim, edge = int(rng.choice([2, 4, 30])), -float(ndtri(rng.choice([0.9, 0.3, 1e-2, 1e-4, 1e-6, 1e-7])))
    (test, other), rho, pf = np.linalg.qr(rng.standard_normal((dim, 2)))[0].T, rng.uniform(-0.95, 0.8), _target(rng)
    rest, start = np.sqrt(1 - rho**2), log_ndtr(-edge) + np.log(2 * np.pi) / 2

    def pf_at(t):
        return quad(lambda s: np.exp(log_ndtr((rho * s - t) / rest) - s * s / 2 - start), edge, 14, epsabs=0)[0]

    model = {"g": f"{_threshold(pf_at, pf)!r} - {_dot(rho * test + rest * other)}"}
    evidence = {"test": {"holds": f"exp(0.3*{_dot(test)}) > {float(np.exp(0.3 * edge))!r}"}}
    return {"variables": {"x": STANDARD | {"size": dim}}, "model": model, "evidence": evidence}, pf


def curved(rng):
    """Up to ten sharp readings of `a·x·exp(b·z) + c·z²`, for two further variables z."""
    count = int(rng.choice([1, 2, 4, 10]))
    dim, sds = count + int(rng.choice([0, 2, 12])), 10 ** rng.uniform(-2.3, -0.8, count)
    rows, load = _units(rng, count, dim), _units(rng, 1, dim + 2)[0]
    growth, bow, bend = 0.2 * _units(rng, count, 2), _units(rng, count, 2), rng.uniform(-0.3, 0.3, count)
    true, axis = rng.standard_normal(2), np.linspace(-8, 8, 161)
    readings = rows @ rng.standard_normal(dim) * np.exp(growth @ true) + bend * (bow @ true) ** 2
    z = np.array(np.meshgrid(axis, axis)).reshape(2, -1).T
    logs, means, sd = _given(rows * np.exp(z @ growth.T)[..., None], sds, readings - bend * (z @ bow.T) ** 2, load[2:])
    t, pf = _mixed(rng, logs - (z * z).sum(axis=1) / 2, means + z @ load[:2], np.hypot(sd, 0.4))
    terms = zip(rows, growth, bend.tolist(), bow, strict=True)
    texts = [f"{_dot(a)}*exp({_dot(b, 'z')}) + {c!r}*{_dot(w, 'z')}^2" for a, b, c, w in terms]
    variables = {"x": STANDARD | {"size": dim}, "z": STANDARD | {"size": 2}, "Q": variable("normal", 0, 0.4)}
    model = {"g": f"{t!r} - {_dot(load[2:])} - {_dot(load[:2], 'z')} - Q"}
    return {"variables": variables, "model": model, "evidence": _readings(texts, readings, sds)}, pf


def mirrored(rng):
    """A reading of `(z − c)²` leaves two modes, and the minor one may hold nearly all of pf."""
    centre, gap, sd = rng.uniform(0, 1.6), rng.uniform(0.8, 2.2), 10 ** rng.uniform(-2, -0.7)
    dim, pull, z = int(rng.choice([1, 4, 25])), rng.uniform(0.5, 1.5), np.linspace(-8, 8, 80_001)
    load = _units(rng, 1, dim)[0]
    t, pf = _mixed(rng, -(z * z + ((gap**2 - (z - centre) ** 2) / sd) ** 2) / 2, pull * z, 1.0)
    evidence = {"y": {"measured": f"(z - {centre!r})^2", "value": gap**2, "sd": sd}}
    model = {"g": f"{t!r} - {pull!r}*z - {_dot(load)}"}
    return {"variables": {"z": STANDARD, "x": STANDARD | {"size": dim}}, "model": model, "evidence": evidence}, pf


def damaged(rng):
    """Rare damage weakens the structure. Readings speak for it or against it, and it may hold pf either way."""
    count, dim = int(rng.choice([1, 3, 6])), int(rng.choice([3, 7, 20]))
    p, drops = 10 ** rng.uniform(-4, -1, 2), rng.uniform(1.5, 5, 2)
    rows, load, sds = _units(rng, count, dim), _units(rng, 1, dim)[0], 10 ** rng.uniform(-1.5, -0.3, count)
    signs, states = rng.uniform(1, 5, 2) * _units(rng, 2, count).T, np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    readings = rows @ rng.standard_normal(dim) + sds * rng.standard_normal(count) + signs @ (rng.random(2) < 0.25)
    logs, means, sd = _given(rows, sds, readings - states @ signs.T, load)
    t, pf = _mixed(
        rng, logs + np.log(np.where(states, p, 1 - p)).sum(axis=1), means + states @ drops, np.hypot(sd, 0.4)
    )
    texts = [f"{_dot(row)} + {a!r}*crack + {b!r}*scour" for row, (a, b) in zip(rows, signs.tolist(), strict=True)]
    variables = {
        name: {"dist": "bernoulli", "p": float(each)} for name, each in zip(("crack", "scour"), p, strict=True)
    }
    variables |= {"x": STANDARD | {"size": dim}, "Q": variable("normal", 0, 0.4)}
    model = {"g": f"{t!r} - {_dot(load)} - Q - {float(drops[0])!r}*crack - {float(drops[1])!r}*scour"}
    return {"variables": variables, "model": model, "evidence": _readings(texts, readings, sds)}, pf


def field(rng):
    """A lognormal field is read at up to ten places, and its geometric mean must carry a load."""
    places, count = np.linspace(0, 10, int(rng.choice([20, 60]))), int(rng.choice([3, 10]))
    length, at = rng.uniform(1, 6), rng.choice(len(places), count, replace=False)
    root = np.linalg.cholesky(np.exp(-abs(places - places[:, None]) / length))
    sds = np.full(count, 10 ** rng.uniform(-1.7, -0.5))
    readings = root[at] @ rng.standard_normal(len(places)) + sds * rng.standard_normal(count)
    logs, mean, sd = (np.atleast_1d(each) for each in _given(root[at], sds, readings, root.mean(axis=0)))
    t, pf = _mixed(rng, logs, -mean, np.hypot(sd, 0.2))
    su = {"dist": "lognormal", "median": 30, "log_sd": 0.3}
    variables = {
        "su": su | {"field": {"at": "depth", "kernel": "exponential", "correlation_length": length}},
        "Q": {"dist": "lognormal", "median": float(30 * np.exp(-0.3 * t)), "log_sd": 0.06},
    }
    evidence = {
        f"y{place}": {"measured": f"su[{place}]", "value": float(30 * np.exp(0.3 * y)), "log_sd": float(0.3 * sds[0])}
        for place, y in zip(at, readings, strict=True)
    }
    tables = {"parameters": {"depth": places.tolist()}, "variables": variables, "evidence": evidence}
    return tables | {"model": {"g": "exp(mean(log(su))) - Q"}}, pf


def system(rng):
    """Members in different units share a load. Some were measured, and the others all passed a proof load."""
    count, load = int(rng.choice([2, 4, 8, 16])), np.linspace(-9, 12, 4001)[:, None]
    least, sd, edge = int(rng.choice([1, 1, 2])), 10 ** rng.uniform(-1.5, -0.3), rng.uniform(-2, 0.5)
    measured, share = count // 2, rng.uniform(0.3, 1)
    readings, offsets = rng.standard_normal(measured) * np.hypot(1, sd), rng.uniform(0, 1.5, count)

    def pf_at(t):
        needed = share * load - t - offsets
        first = ndtr((needed[:, :measured] - readings / (1 + sd * sd)) * np.hypot(1, sd) / sd)
        rest = np.maximum(ndtr(needed[:, measured:]) - ndtr(edge), 0) / ndtr(-edge)
        none, one, more = np.ones(len(load)), 0, 0
        for p in np.hstack([first, rest]).T:
            none, one, more = none * (1 - p), one * (1 - p) + none * p, more + one * p
        return softmax(-(load[:, 0] ** 2) / 2) @ (more + one * (least == 1))

    t, units = _threshold(pf_at, pf := _target(rng)), (10 ** rng.uniform(-3, 3, count)).tolist()
    modes = {f"m{at}": f"{units[at]!r}*(R[{at}] + {float(t + offsets[at])!r} - {share!r}*S)" for at in range(count)}
    model = {"g": modes, "system": "series" if least == 1 else f"at_least(2, {', '.join(modes)})"}
    if least == 1 and rng.random() < 0.5:
        model = {"g": f"min({', '.join(modes.values())})"}
    evidence = {
        "cores": {"measured": f"R[:{measured}]", "value": readings.tolist(), "sd": sd},
        "proof": {"holds": f"R[{measured}:] > {edge!r}"},
    }
    return {"variables": {"R": STANDARD | {"size": count}, "S": STANDARD}, "model": model, "evidence": evidence}, pf


FAMILIES = (linear, held, curved, mirrored, damaged, field, system)


def updated(seed):
    family = FAMILIES[seed % len(FAMILIES)]
    tables, pf = family(np.random.default_rng([17, seed]))
    return Known(f"{family.__name__}-{seed}", tables, pf, trait=family.__name__)


def from_a_solver(known):
    """Returns the problem with `g` and all that was measured as the outputs of one Python function."""
    tables, model = known.tables, known.tables["model"]
    modes = model["g"] if isinstance(model["g"], dict) else {"margin": model["g"]}
    measured = {name: entry["measured"] for name, entry in tables["evidence"].items() if "measured" in entry}
    formulas, define = modes | {f"at_{name}": text for name, text in measured.items()}, model.get("define", {})

    def solve(**values):
        values |= {name: parse(text).evaluate(values) for name, text in define.items()}
        return {name: parse(text).evaluate(values) for name, text in formulas.items()}

    own = {"python": solve, "g": {name: name for name in modes} if "system" in model else "margin"}
    evidence = {
        name: each | ({"measured": f"at_{name}"} if name in measured else {})
        for name, each in tables["evidence"].items()
    }
    tables = tables | {"model": own | {key: model[key] for key in model.keys() & {"system"}}, "evidence": evidence}
    return Known(f"{known.name}-solver", tables, known.pf, section=known.section, trait=known.trait)
