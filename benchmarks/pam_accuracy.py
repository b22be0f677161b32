"""PAM, Monte Carlo and subset simulation beside reference values: `python -m benchmarks.pam_accuracy`.

It runs the three dynamic studies into FOLDER/STEM, or reuses what is there; afresh that takes two minutes of one core.
`--euler` also compares Euler's scheme with another PAM program, which takes half a minute more.
"""

import argparse
from pathlib import Path

import numpy as np

import relstudy
from benchmarks.timing import print_table
from tests import harness
from tests.oscillators import EULER, LEVELS, REFERENCE, STUDIES, bouc_wen

PAPERS_STEPS = {"weak": 25, "medium": 18, "strong": 16}


def cells(values):
    return [f"{pf:.2f}" if pf >= 0.1 else f"{pf:.1e}".replace("e-0", "e-") if pf else "0" for pf in values]


def bouc_wen_tables(tree):
    rows, agreeing = [], {"mc": 0, "subset": 0}
    for case, truth in REFERENCE.items():
        at = {"case": case, "threshold": list(LEVELS)}
        step = PAPERS_STEPS[case]
        curves = {
            "reference": truth,
            "Monte Carlo": tree["mc"].pf.sel(at).values,
            "subset simulation": tree["subset"].pf.sel(at).values,
            f"PAM, Euler, step {step}": tree["pam_euler_1000"].pf.sel(at).sel(step=step).values,
            "PAM, exact, step 100": tree["pam_exact"].pf.sel(at).median("replicate").values,
        }
        rows += [[case if name == "reference" else "", name, *cells(pf)] for name, pf in curves.items()]
        for kind in agreeing:
            low, high = tree[kind].pf_low.sel(at).values, tree[kind].pf_high.sel(at).values
            agreeing[kind] += np.sum((low <= np.multiply(truth, 1.05)) & (high >= np.multiply(truth, 0.95)))
    print_table(["Case", "Method", *(f"Level {level}" for level in LEVELS)], rows)
    for kind, count in agreeing.items():
        print(f"{kind}: {count} of {len(REFERENCE) * len(LEVELS)} intervals come within 5% of the reference")

    exact = tree["pam_exact"].pf.sel(case=list(REFERENCE), threshold=list(LEVELS[1:-1])).median("replicate")
    ratio = exact.values / np.array(list(REFERENCE.values()))[:, 1:-1]
    print(f"PAM, exact, levels 3 to 5.5: {ratio.min():.2f} to {ratio.max():.2f} times the reference (target: 1/3 to 3)")
    pilot = tree["pam_pilot"]
    print(f"The pilot chose {pilot.chosen_step.values}, from the mean |ε|\n{pilot.pilot_epsilon.to_pandas().round()}\n")

    sets = tree["pam_euler_100"].pf.sel(case="weak", step=25, threshold=list(LEVELS))
    rows = [["lowest", *cells(sets.min("replicate").values)], ["highest", *cells(sets.max("replicate").values)]]
    print_table(["Five sets of 100 waves", *(f"Level {level}" for level in LEVELS)], rows)


def beside_sampling(tree, levels, **point):
    at = {"threshold": levels, **point}
    rows = [["Monte Carlo", *cells(tree["mc"].pf.sel(at).values)]]
    rows.append(["subset simulation", *cells(tree["subset"].pf.sel(at).values)])
    pam = tree["pam"].pf.sel(at)
    rows += [[f"PAM, step {step}", *cells(pam.sel(step=step).values)] for step in pam.step.values]
    print_table([tree.attrs["title"] + str(point or ""), *(f"Level {level}" for level in levels)], rows)


def euler_table():
    rows = []
    for (case, step), others in EULER.items():
        found = harness.estimates(bouc_wen(case, [3, 4]), "pam", samples=10_000, step=step, scheme="euler")
        rows.append([case, step, *(f"{ours.pf / other - 1:+.0%}" for ours, other in zip(found, others, strict=True))])
    print_table(["Case", "Step", "Level 3 (target: within 30%)", "Level 4"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default="results")
    parser.add_argument("--euler", action="store_true")
    arguments = parser.parse_args()

    def run(stem):
        return relstudy.run(STUDIES / f"{stem}.toml", out=arguments.folder / stem, workers=0, quiet=True)

    bouc_wen_tables(run("bouc_wen"))
    duffing = run("duffing")
    for hardening in (0, 2):
        beside_sampling(duffing, [3, 4, 4.5, 5], hardening=hardening)
    beside_sampling(run("two_storey"), [3, 4, 5, 6, 7])
    if arguments.euler:
        euler_table()


if __name__ == "__main__":
    main()
