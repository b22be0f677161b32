"""The scores as a CSV file, and as the tables of docs/evidence/calibration.md."""

import csv
import math
import re

from filelock import FileLock

from benchmarks.calibration.score import Score, pooled
from benchmarks.calibration.studies import BUDGETS, LISTED, PROBLEMS
from benchmarks.timing import print_table
from tests.generated import KINDS

_KEY = ("method", "problem", "run_by")
_COLUMNS = ["runs", "ok", "coverage", "ok and wrong", "bias", "calls"]
_TITLES = {
    "benchmarks": "Published benchmarks",
    "pitfalls": "Pitfalls",
    "switched": "Switched problems",
    "systems": "Systems",
    "evidence": "Problems with evidence",
}
_GENERATED_NAME = re.compile(rf"(?P<kind>{'|'.join(KINDS)})-(?P<number>\d+)(?P<form>-black-box|)")


def read(path):
    """Scores by method, problem and who ran them: `relstudy`, its `retrial`, or `openturns`."""
    with path.open(newline="", encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    return {tuple(row[:3]): Score(*map(int, row[3:6]), *map(float, row[6:])) for row in rows}


def record(path, method, problem, scores):
    """Adds one pair's scores to the file, which runs of other methods may share."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        kept = read(path) if path.exists() else {}
        if "relstudy" in scores:
            kept.pop((method, problem, "retrial"), None)
        kept |= {(method, problem, who): result for who, result in scores.items()}
        draft = path.with_suffix(".new")
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*_KEY, *Score._fields])
            writer.writerows([*key, *(f"{value:.7g}" for value in kept[key])] for key in sorted(kept))
        draft.replace(path)


def _percent(share, digits=1):
    return "–" if math.isnan(share) else f"{share:.{digits}%}"


def _cells(score):
    shares = score.ok / score.runs, score.coverage, score.wrong / score.runs, score.bias
    return [f"{score.runs:,}", *map(_percent, shares), f"{score.calls:,.0f}"]


def _of(scores, method, who):
    return {name: scores[method, name, who] for name in PROBLEMS if (method, name, who) in scores}


def _summary(scores, group):
    for method in BUDGETS:
        for who, label in (("relstudy", f"`{method}`"), ("openturns", "OpenTURNS")):
            chosen = [s for name, s in _of(scores, method, who).items() if name in LISTED[group]]
            if chosen:
                yield [label, *_cells(pooled(chosen)), sum(s.wrong > s.runs / 4 for s in chosen)]


def _brief(score):
    """The coverage, with the share of `ok` runs unless it is all of them."""
    if score is None or not score.ok:
        return "–"
    share = "" if score.ok == score.runs else f" ({min(max(100 * score.ok / score.runs, 1), 99):.0f})"
    return f"{100 * score.coverage:.0f}{share}"


def _by_kind(found):
    """Yields a row for each method and kind, and each method's total."""
    for method in BUDGETS:
        for kind in [*KINDS, "all"]:
            if chosen := [score for by, name, score in found if by == method and kind in (name["kind"], "all")]:
                total = pooled(chosen)
                *shares, _, calls = _cells(total)  # A few seeds say nothing of a problem's bias.
                yield [f"`{method}`", kind, *shares, _percent(total.far_off / total.runs), calls]


def _show_generated(scores):
    named = [(method, _GENERATED_NAME.fullmatch(name), score) for (method, name, _), score in scores.items()]
    for form, title in (("", "formulas"), ("-black-box", "black boxes")):
        if found := [(method, name, score) for method, name, score in named if name and name["form"] == form]:
            numbers = {int(name["number"]) for _, name, _ in found}
            print(f"{len(numbers)} generated problems, from {min(numbers)} to {max(numbers)}, as {title}\n")
            print_table(["method", "kind", *_COLUMNS[:4], "ok and off by 2×", "calls"], _by_kind(found))


def _show_random_systems(scores):
    found = [(method, name, score) for (method, name, _), score in scores.items() if name.startswith("system-")]
    if found:
        print(f"{len({name for _, name, _ in found})} random systems\n")
        rows = _by_kind([(method, {"kind": ""}, score) for method, _, score in found])
        print_table(["method", *_COLUMNS[:4], "ok and off by 2×", "calls"], ([row[0], *row[2:]] for row in rows))


def show(scores):
    for group, title in _TITLES.items():
        if rows := list(_summary(scores, group)):
            print(f"{title}\n")
            print_table(["method", *_COLUMNS, "badly wrong"], rows)
    _show_generated(scores)
    _show_random_systems(scores)
    if any(name in PROBLEMS for _, name, _ in scores):
        _show_pairs(scores)


def _show_pairs(scores):
    print("Pairs that fell short, on fresh seeds\n")
    rows = [
        [f"`{method}`", name, *_cells(score), "**falls short**" if score.falls_short else "passes"]
        for method in BUDGETS
        for name, score in _of(scores, method, "retrial").items()
    ]
    print_table(["method", "problem", *_COLUMNS, "verdict"], rows)
    print("Coverage in per cent (and the share of ok runs)\n")
    methods = [method for method in BUDGETS if _of(scores, method, "relstudy")]
    rows = [
        [name, f"{known.pf:.2g}", *(_brief(scores.get((method, name, "relstudy"))) for method in methods)]
        for name, known in PROBLEMS.items()
        if any((method, name, "relstudy") in scores for method in methods)
    ]
    print_table(["problem", "pf", *(f"`{method}`" for method in methods)], rows)
