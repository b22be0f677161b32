"""How often a solved parameter's interval holds the truth, and what the search costs."""

import argparse
import contextlib
import shutil
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import relstudy
from benchmarks.timing import print_table
from tests.design import problems

STUDIES = Path(__file__).parents[1] / "studies"
ONE = {
    "Exponential": (problems.EXPONENTIAL, problems.EXPONENTIAL_EXACT),
    "Design situation": (problems.SITUATION, problems.SITUATION_EXACT),
    "Wave period": (problems.SEA, problems.SEA_EXACT),
    "Truss": (problems.TRUSS, problems.TRUSS_EXACT),
    "Series with an impact": (problems.MEMBERS_IN_SERIES, problems.MEMBERS_IN_SERIES_EXACT),
}
SEVERAL = {
    "Three constraints": (problems.three_constraints(0.3, 3), [3.45393, 3.27499]),
    "Three members": (problems.members(3), problems.members_exact(3)),
    "Two factors": (problems.FACTORS, [1.03317, 1.64789]),
}
IMPORTANCE = {"target_cov": 0.05}


def run(tables, methods, replicates=None):
    with tempfile.TemporaryDirectory() as out:
        study = relstudy.Study(**tables | {"methods": methods, "replicates": replicates, "seed": 1})
        return relstudy.run(study, out, workers=0, quiet=True)


def held(group, exact):
    """Returns how many runs are `ok`, and the share of their intervals that hold the truth."""
    name, ok = "design" if "design" in group else "factor", (group.status == "ok")
    ok = ok.all("case") if "case" in ok.dims else ok
    holds = (group[f"{name}_low"] <= np.atleast_1d(exact)) & (np.atleast_1d(exact) <= group[f"{name}_high"])
    return [f"{ok.sum().item()} of {ok.size}", f"{holds[ok.values].mean().item():.1%}"]


def one_parameter(seeds):
    for name, (tables, exact) in ONE.items():
        methods = {"auto": {}, "importance": IMPORTANCE, "form": {}}
        searched, [parameter] = run(tables, methods, seeds), tables["design"]["solve"]
        plain = {key: table for key, table in tables.items() if key != "design"}
        for label, group in searched.children.items():
            at_the_answer = {"parameters": plain.get("parameters", {}) | {parameter: group.design.median().item()}}
            one = run(plain | at_the_answer, {label: methods[label]}, min(seeds, 30))[label].n_evals.mean().item()
            intervals = held(group, exact) if label != "form" else ["", ""]
            yield [
                name,
                label,
                *intervals,
                f"{group.n_evals.mean().item():,.0f}",
                f"{group.n_evals.mean().item() / one:.1f}",
            ]


def several(seeds):
    for name, (tables, exact) in SEVERAL.items():
        group = run(tables, {"importance": IMPORTANCE}, seeds)["importance"]
        yield [name, "importance", *held(group, exact), f"{group.n_evals.sum().item() / seeds:,.0f}"]


def surrogate(seeds):
    for name in ("Truss", "Design situation", "Wave period"):
        tables, exact = ONE[name]
        group = run(tables, {"surrogate": {}}, seeds)["surrogate"]
        yield [name, *held(group, exact), f"{group.n_evals.median().item():.0f}", str(group.n_evals.max().item())]


def solver():
    tables = tomllib.loads((STUDIES / "truss_23_bar.toml").read_text(encoding="utf-8"))
    del tables["sweep"]
    with contextlib.chdir(STUDIES):
        group = run(tables | {"design": problems.TRUSS["design"]}, {"surrogate": {}})["surrogate"]
    value, low, high = (group[name].item() for name in ("design", "design_low", "design_high"))
    print(f"The truss in CalculiX: {value:.4f} ({low:.4f} to {high:.4f}), {group.status.item()}", end=", ")
    print(f"in {group.n_evals.item()} calls. The truth is {problems.TRUSS_EXACT:.4f}.\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="for one parameter; the other tables take fewer")
    parser.add_argument("--only", choices=["one", "several", "surrogate"])
    given = parser.parse_args()
    if given.only in (None, "one"):
        print_table(["Problem", "Method", "`ok`", "Held", "Calls", "In estimates"], list(one_parameter(given.seeds)))
    if given.only in (None, "several"):
        print_table(["Problem", "Method", "`ok`", "Held", "Calls"], list(several(given.seeds // 4)))
    if given.only in (None, "surrogate"):
        print_table(["Problem", "`ok`", "Held", "Median calls", "Most"], list(surrogate(given.seeds // 10)))
        if shutil.which("ccx"):
            solver()
