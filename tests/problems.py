"""Problems with known answers: published benchmarks, and small inputs that reliability tools often get wrong."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from scipy.special import ndtr


@dataclass(frozen=True)
class Known:
    name: str
    tables: dict
    """The study's `variables`, `model` and perhaps `parameters` and `correlation`."""
    pf: float
    pf_se: float = 0.0
    """The standard error of `pf`, where that is itself an estimate."""
    beta_form: float | None = None
    section: str = ""
    """For a pitfall: `sampling`, `form`, `importance`, `directional`, `subset` or `distributions`."""
    source: str = field(default="", repr=False)
    trait: str = ""
    hidden: float = 0.0
    """For a generated problem: the share of `pf` that is due to rare events, or to modes other than the evident one."""


def _tables(variables, g, pairs=None):
    return {"variables": variables, "model": {"g": g}} | ({"correlation": {"pairs": pairs}} if pairs else {})


BENCHMARKS = {
    row["name"]: Known(
        row["name"],
        _tables(row["variables"], row["g"], row.get("correlation")),
        row["pf"],
        row["pf_se"],
        row.get("beta_form"),
        source=row["source"],
        trait=row["trait"],
    )
    for row in json.loads((Path(__file__).parent / "data" / "benchmarks.json").read_text(encoding="utf-8"))
}


def variable(dist, mean, sd, **more):
    return {"dist": dist, "mean": mean, "sd": sd, **more}


def _pitfall(section, name, g, pf=None, beta=None, pairs=None, **variables):
    """`x`, `x1` and `x2` are standard normal. Without `pf`, the limit state is a plane in u and `beta` is exact."""
    standard = {name: variable("normal", 0, 1) for name in sorted(set(re.findall(r"\bx[12]?\b", g)))}
    tables = _tables(standard | variables, g, pairs)
    return Known(name, tables, float(ndtr(-beta)) if pf is None else pf, beta_form=beta, section=section)


_RING = "(sqrt(x1**2 + x2**2) - 3) * (sqrt(x1**2 + x2**2) - 3.02)"
_PITFALLS = [
    _pitfall("sampling", "everything-fails", "x - 5000", 1.0),
    _pitfall("sampling", "zero-where-it-fails", "max(3 - x, 0)", 1.3499e-3),
    _pitfall("sampling", "sign-only", "where(x > 3, -1, 1)", 1.3499e-3),
    # The invalid samples count as failures here; without them pf is 0.017309.
    _pitfall("sampling", "invalid-samples", "sqrt(x + 2) - 0.5", 0.040059),
    _pitfall("sampling", "vector-sum", "3 - sum(v)/2", beta=3.0, v=variable("normal", 0, 1, size=4)),
    _pitfall("form", "negative-beta", "R - S", beta=-(2**0.5), R=variable("normal", 2, 1), S=variable("normal", 4, 1)),
    _pitfall("form", "median-fails", "X - 0.85", 0.58748, -0.221072, X=variable("lognormal", 1, 1)),
    _pitfall("form", "unused-variable", "3 - x1", beta=3.0, x2=variable("normal", 0, 1)),
    _pitfall("form", "step-leaves-domain", "sqrt(X) - 0.5", beta=3.75, X=variable("normal", 4, 1)),
    _pitfall("form", "flat-at-origin", "3 - x1*x2", 9.8193e-3, 6**0.5),
    _pitfall("form", "far-tail", "10 - x", 7.6199e-24, 10.0),
    _pitfall("form", "far-exponential-tail", "50 - X", 1.9287e-22, 9.674825, X=variable("exponential", 1, 1)),
    _pitfall("importance", "origin-fails", "x - 2", 0.97725, -2.0),
    _pitfall("importance", "two-sided", "4 - abs(x)", 6.3342e-5, 4.0),
    _pitfall("importance", "hyperbola", "3 - x1*x2", 9.8193e-3, 6**0.5),
    _pitfall("directional", "origin-on-limit-state", "abs(x1) - x2", 0.25),
    _pitfall("directional", "outside-circle", "9 - x1**2 - x2**2", 0.011109),
    _pitfall("directional", "inside-circle", "x1**2 + x2**2 - 1", 0.39347),
    _pitfall("directional", "thin-ring", _RING, 6.4903e-4),
    _pitfall("subset", "first-level-fails", "1 - x", 0.15866, 1.0),
    _pitfall("subset", "uneven-chains", "4 - x1 - x2", 2.3389e-3, 8**0.5),
    _pitfall("subset", "ties", "min(1, 3.5 - x)", 2.3263e-4),
    _pitfall("subset", "lesser-mode", BENCHMARKS["RP110"].tables["model"]["g"], 3.1958e-5),
    _pitfall("distributions", "gumbel", "200 - X", 9.2065e-4, X=variable("gumbel", 100, 20)),
    _pitfall("distributions", "gumbel-negative-mean", "-0.6 - X", 3.3157e-3, X=variable("gumbel", -1, 0.1)),
    _pitfall("distributions", "lognormal-40", "X - 40", 1.4672e-3, X=variable("lognormal", 100, 30)),
    _pitfall("distributions", "lognormal-60", "X - 60", 0.055544, X=variable("lognormal", 100, 30)),
    _pitfall("distributions", "gamma", "30 - X", 2.2918e-3, X=variable("gamma", 10, 5)),
    _pitfall("distributions", "frechet", "250 - X", 6.3989e-4, X=variable("frechet", 100, 20)),
    _pitfall("distributions", "beta", "0.9 - X", 3.7e-3, X=variable("beta", 0.4, 0.2)),
    _pitfall(
        "distributions",
        "correlation-near-1",
        "R - S",
        beta=3.0136,
        pairs=[["R", "S", 0.999]],
        R=variable("lognormal", 1.1, 1.1),
        S=variable("lognormal", 1, 1),
    ),
]
PITFALLS = {pitfall.name: pitfall for pitfall in _PITFALLS}
"""Their `pf` has five digits."""


def _switched(name, g, pf, **variables):
    return Known(name, _tables(variables, g), pf)


def _ageing(name, years, pf):
    variables = {
        "R0": {"dist": "lognormal", "mean": 3.6, "cov": 0.12},
        "rate": {"dist": "lognormal", "mean": 0.004, "cov": 0.4},
        "G": variable("normal", 0.8, 0.08),
        "Q": {"dist": "gumbel", "mean": 0.6, "cov": 0.3, "size": 50},
    }
    model = {"g": f"min(margin[0:{years}])", "define": {"margin": "R0*(1 - rate*year) - G - Q"}}
    return Known(name, {"parameters": {"year": list(range(1, 51))}, "variables": variables, "model": model}, pf)


_SWITCHED = [
    _switched(
        "fire",
        "R*(1 - 0.6*fire*spr*brig) - Q",
        2.08061e-5,
        R=variable("normal", 100, 8),
        Q=variable("normal", 55, 5),
        fire={"dist": "bernoulli", "p": 0.01},
        spr={"dist": "bernoulli", "p": 0.02},
        brig={"dist": "bernoulli", "p": 0.1},
    ),
    _switched(
        "five-barriers",
        "R - Q - 70*prod(b)",
        3.65091e-7,
        R=variable("normal", 100, 8),
        Q=variable("normal", 50, 5),
        b={"dist": "bernoulli", "p": 0.05, "size": 5},
    ),
    _switched(
        "brittle",
        "where(T < Tt, 0.4, 1)*R - Q",
        4.78282e-6,
        T=variable("normal", 5, 7),
        Tt=variable("normal", -30, 5),
        R={"dist": "lognormal", "mean": 100, "cov": 0.08},
        Q={"dist": "gumbel", "mean": 35, "cov": 0.15},
    ),
    _switched(
        "mixed-units",
        "min(fy - sum(s), 0.025 - d)",
        4.04021e-5,
        fy=variable("normal", 355e6, 15e6),
        s=variable("normal", 20e6, 11.384e6, size=10),
        d=variable("normal", 0.010, 0.0034),
    ),
    _ageing("ten-years", 10, 5.69972e-5),
    _ageing("thirty-years", 30, 6.89839e-4),
]
SWITCHED = {known.name: known for known in _SWITCHED}


def _five_members(name, system, pf):
    """Five members of independent strengths carry one load."""
    variables = {f"R{at}": variable("lognormal", mean, 0.15 * mean) for at, mean in enumerate((20, 22, 16, 21, 19), 1)}
    model = {"g": {f"m{at}": f"R{at} - S" for at in range(1, 6)}, "system": system}
    return Known(
        name, {"variables": variables | {"S": variable("gumbel", 10, 2)}, "model": model}, pf, section="systems"
    )


_BRIDGE = "(m1 and m2) or (m4 and m5) or (m1 and m3 and m5) or (m2 and m3 and m4)"
_SYSTEMS = [
    _five_members("bridge-network", _BRIDGE, 1.9103e-3),
    *(
        _five_members(f"{least}-of-5", f"at_least({least}, m1, m2, m3, m4, m5)", pf)
        for least, pf in enumerate((3.4242e-2, 6.6563e-3, 2.1542e-3, 7.3961e-4, 2.0039e-4), 1)
    ),
]
SYSTEMS = {known.name: known for known in _SYSTEMS}
"""In these, a rare event or another mode switches the failure on. Their `pf` has six digits."""
