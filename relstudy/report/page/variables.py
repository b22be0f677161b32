"""This part of the inputs lists the random variables, and how they depend on each other."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations, groupby
from typing import Any

from relstudy.plot.groups import spaced
from relstudy.plot.text import label, measured, number
from relstudy.report.page.blocks import PageBlock, Paragraph
from relstudy.report.page.written import settings, written
from relstudy.report.table import Table, noted
from relstudy.store.labels import Labels
from relstudy.study.inputs import StudyInputs, VariableRow

_MOST_ROWS = 16  # of one variable
_MOST_PAIRS = 200
_PLAIN = ("mean", "sd", "cov")
_IN_WORDS = {
    "size": "It is a vector of {} components.",
    "maximum_of": "It is the largest of {} values that each have this distribution.",
    "renews": "It is drawn anew every {} periods.",
    "field": "It is a random field, with {}.",
    "measured": "It is conditioned on measurements ({}), and the table above gives its values before them.",
}


def variables(tables: Mapping[str, Any], inputs: StudyInputs | None, labels: Labels) -> Iterator[PageBlock]:
    if not (declared := tables.get("variables", {})):
        yield Paragraph("The study has no random variables of its own, so only the excitation is random.")
    elif inputs:
        yield _moments(inputs, labels)
        if rows := [[name, text] for name, entry in declared.items() if (text := _definition(entry))]:
            yield Table("Further definition of the variables", ["of", "definition"], rows, 1)
    else:
        rows = [[name, label(entry["dist"]), settings(entry, ["dist"])] for name, entry in declared.items()]
        note = "An earlier release wrote these results. Run the study again to add the moments, which repeats no work."
        yield Table("Random variables", ["variable", "distribution", "definition"], rows, 1, note)
    if declared:
        yield from _dependence(tables.get("correlation", {}), len(declared))


def place(where: str, labels: Labels) -> str:
    """Adds the units to a stored place such as "width = 2, case = A"."""
    parts = (part.partition(" = ") for part in where.split(", "))
    return ", ".join(
        value if dim == "case" and not value.isdigit() else dim + sign + measured(value, labels.unit(dim) * bool(sign))
        for dim, sign, value in parts
    ).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")


def _moments(inputs: StudyInputs, labels: Labels) -> Table:
    rows, whole = [], inputs.whole
    for name, found in groupby(inputs.variables, lambda row: row.name.partition("[")[0]):
        own = list(found)
        whole &= len(own) <= _MOST_ROWS
        for at, row in enumerate(own[position] for position in spaced(len(own), _MOST_ROWS)):
            about = [labels.description(name), row.dist] if not at else ["", ""]
            rows.append([row.name, about[0], place(row.where, labels), about[1], labels.unit(row.name), *_numbers(row)])
    header = ["variable", "description", "at", "distribution", "unit", "mean", "sd", "c.o.v.", "characteristic value"]
    note = noted(
        "The moments are those of the values that the model gets, after any truncation or maximum.",
        "A dash stands for a moment that does not exist, or that follows a parameter which is solved for."
        * any(not math.isfinite(row.mean + row.sd) for row in inputs.variables),
        "Where a variable has many components or changes between many points, the rows are a spread of them."
        * (not whole),
    )
    return Table("Random variables", [*header, "taken as"], rows, 1, note).compact()


def _numbers(row: VariableRow) -> list[str]:
    sd = row.sd if math.isfinite(row.sd) else math.nan
    # The mean of a symmetric variable about 0 is found to within rounding.
    mean, value = (0.0 if abs(each) < 1e-9 * sd else each for each in (row.mean, row.characteristic))
    cov = sd / abs(mean) if mean else math.nan
    basis = row.basis.replace(" ", "\N{NO-BREAK SPACE}")
    return [number(mean, 4), number(sd, 4), "–" if math.isnan(cov) else f"{cov:.3g}", number(value, 4), basis]


def _definition(entry: Mapping[str, Any]) -> str:
    """It is empty for a variable that only has numbers for its mean and its spread."""
    own = {key: raw for key, raw in entry.items() if key not in ("dist", "characteristic", "nominal", *_IN_WORDS)}
    sentences = [
        words.format(written(entry[key])).replace("every 1 periods", "in every period")
        for key, words in _IN_WORDS.items()
        if key in entry
    ]
    if "data" in own:
        fit = (
            "by maximum likelihood" if own.pop("fit", "") == "mle" else "with the uncertainty of few data (predictive)"
        )
        sentences.insert(0, f"It is fitted {fit} to the data: {written(own.pop('data'))}.")
    if own.keys() & {"lower", "upper"} and entry["dist"].strip().lower() not in ("uniform", "beta", "triangular"):
        sentences.insert(0, "It is truncated there.")
    plain = all(key in _PLAIN and isinstance(raw, int | float) for key, raw in own.items())
    return noted(f"{settings(own)}." * bool(own and (not plain or "maximum_of" in entry)), *sentences)


def _dependence(correlation: Mapping[str, Any], count: int) -> Iterator[PageBlock]:
    pairs = [(a, b, written(rho)) for a, b, rho in correlation.get("pairs", ())]
    rows = [[f"{label(a)} and {label(b)}", f"correlation {rho}"] for a, b, rho in pairs]
    if matrix := correlation.get("matrix"):
        names, values = matrix["variables"], matrix["values"]
        if isinstance(values, list) and len(values) == len(names) and all(isinstance(row, list) for row in values):
            joined = ((a, b) for a, b in combinations(range(len(names)), 2) if values[a][b] != 0)
            rows += [[f"{names[a]} and {names[b]}", f"correlation {written(values[a][b])}"] for a, b in joined]
        else:
            rows.append([written(names), f"correlation matrix {written(values)}"])
    for copula in correlation.get("copulas", ()):
        rows.append(
            [written(copula["variables"]), f"{copula['family']} copula: {settings(copula, ['variables', 'family'])}"]
        )
    rest = "Apart from this, and from what their definitions say, the variables are independent."
    if rows:
        cut = f"These are {_MOST_PAIRS} of {len(rows):,} rows, and the appendix has all." * (len(rows) > _MOST_PAIRS)
        note = noted("A correlation is Pearson's, of the variables themselves.", rest, cut)
        yield Table("Dependence", ["variables", "dependence"], rows[:_MOST_PAIRS], 1, note)
    elif count > 1:
        yield Paragraph("Apart from what their definitions say, the variables are independent.")
