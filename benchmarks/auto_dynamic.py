"""`auto` on the two dynamic studies, against reference values: python -m benchmarks.auto_dynamic [--seeds N] [--far]"""

import argparse
import math
import tempfile
import tomllib
from pathlib import Path

import relstudy
from benchmarks.timing import print_table

STUDIES = Path(__file__).parent.parent / "studies"
# From separate programs, by threshold. They are good to 5%, and to 10% below 1e-4.
REFERENCES = {
    "shear_building": {0.02: 2.08e-2, 0.0294: 2.45e-4},
    "bouc_wen": {3: 0.168, 4: 7.0e-3, 5: 7.1e-5},
}
FAR = {"shear_building": {0.035: 1.25e-5}, "bouc_wen": {6: 1.8e-7}}
# This script took so many calls with seed 0. `quotes` compares its ranges with them, since the runs take minutes.
CALLS = {
    "shear_building": {0.02: 20_896, 0.0294: 219_204, 0.035: 501_141},
    "bouc_wen": {3: 2720, 4: 82_546, 5: 272_654, 6: 735_134},
}


def tables_at(name, threshold):
    """One threshold of the study, at its first case."""
    tables = tomllib.loads((STUDIES / f"{name}.toml").read_text(encoding="utf-8"))
    tables["parameters"] |= {key: values[0] for key, values in tables.pop("cases", {}).items() if key != "name"}
    tables["model"]["threshold"] = threshold
    return tables


def run(name, threshold, seed):
    with tempfile.TemporaryDirectory() as out:
        study = relstudy.Study(**tables_at(name, threshold) | {"seed": seed, "methods": {"auto": {}}})
        return relstudy.run(study, out=out, workers=0, quiet=True)["auto"].to_dataset().squeeze()


def row(name, threshold, reference, seed):
    found = run(name, threshold, seed)
    pf, cov = found.pf.item(), found.pf_cov.item()
    errors = math.log(pf / reference) / math.hypot(cov, 0.05 if reference > 1e-4 else 0.1)
    said = [found[key].item() for key in ("status", "chosen_method", "n_evals", "exploration_evals")]
    return [name, threshold, f"{reference:.2e}", f"{pf:.2e}", cov, f"{errors:+.1f}", *said[:2], *map(int, said[2:])]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--far", action="store_true", help="the far tails instead, which take a few minutes")
    options = parser.parse_args()
    rows = [
        row(name, threshold, reference, seed)
        for name, references in (FAR if options.far else REFERENCES).items()
        for threshold, reference in references.items()
        for seed in range(options.seeds)
    ]
    header = "study, threshold, reference, pf, c.o.v., errors off, status, method, calls, of those exploring"
    print_table(header.split(", "), rows)


if __name__ == "__main__":
    main()
