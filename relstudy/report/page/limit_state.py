"""This section gives the limit state in full, and says what lies behind a model that is more than formulas."""

from collections.abc import Iterator, Mapping
from typing import Any

from relstudy.plot.text import label, listed, measured
from relstudy.report.page.blocks import Equation, PageBlock, Paragraph, Subheading
from relstudy.report.page.typeset import typeset
from relstudy.report.page.written import settings, written
from relstudy.report.table import Table
from relstudy.store.labels import Labels, with_unit
from relstudy.study.schema import Failure

_SYSTEMS = {"series": "if any of them does", "parallel": "only if all of them do"}
_INVALID = {
    "failure": "A sample for which the model gives no result counts as a failure.",
    "safe": "A sample for which the model gives no result counts as safe.",
}
_UNSEEN = "This report cannot show what that computes, so it must be checked separately."


def limit_state(tables: Mapping[str, Any], labels: Labels, units: Mapping[str, str]) -> Iterator[PageBlock]:
    """`units` has the unit of each method's response or `g`."""
    model, by_criterion = tables.get("model", {}), dict[str, tuple[dict[str, Any], list[str]]]()
    for method in units:
        table = tables.get("methods", {}).get(method, {})
        if table.get("kind", method) != "statistics" or {"g", "response"} & model.keys():
            keys = _criterion(model, table)
            by_criterion.setdefault(repr(keys), (keys, []))[1].append(method)
    for keys, methods in by_criterion.values():
        if len(by_criterion) > 1:
            yield Subheading(f"For {listed(methods)}")
        yield from _failure(keys, "dynamics" in model, labels, units[methods[0]])
    if define := model.get("define"):
        yield Paragraph("The formulas use these definitions:")
        yield from (Equation(typeset(str(text), name), _remark(labels, name)) for name, text in define.items())
    yield from _source(model, labels)
    if words := _INVALID.get(model.get("invalid")):
        yield Paragraph(words)


def _criterion(model: Mapping[str, Any], method: Mapping[str, Any]) -> dict[str, Any]:
    """A method's own `g` or response takes the place of either of the model's."""
    replaced = ("g", "response") if {"g", "response"} & method.keys() else ()
    keys = {key: raw for key, raw in model.items() if key not in replaced} | dict(method)
    return {key: keys[key] for key in Failure.model_fields if key in keys}


def _failure(keys: Mapping[str, Any], has_states: bool, labels: Labels, unit: str) -> Iterator[PageBlock]:
    if isinstance(g := keys.get("g"), Mapping):
        system = keys.get("system", "series")
        when = _SYSTEMS.get(system, f"if these do: {label(system)}")
        yield Paragraph(f"A mode fails where its formula is 0 or less. The structure fails {when}.")
        yield from (Equation(typeset(str(text), mode), _remark(labels, mode)) for mode, text in g.items())
    elif g is not None:
        yield Paragraph("The structure fails where g is 0 or less.")
        yield Equation(typeset(str(g), "g"), with_unit(labels.description("g"), unit).strip())
    elif (threshold := keys.get("threshold", 1 if has_states else None)) is not None:
        which = "each of these thresholds" if isinstance(threshold, list | Mapping) else "the threshold"
        value = f"{written(threshold)} ({unit})" if unit and which[0] == "e" else measured(written(threshold), unit)
        yield Paragraph(f"The structure fails where the response reaches {which}: {value}.")
        if response := keys.get("response", "passage" * has_states):
            yield Equation(typeset(str(response), "response"), with_unit(labels.description("response"), unit).strip())
        else:
            yield Paragraph("The response is what the model returns.")
    else:
        yield Paragraph("The structure fails where the value g that the model returns is 0 or less.")


def _remark(labels: Labels, name: str) -> str:
    return with_unit(labels.description(name), labels.unit(name)).strip()


def _source(model: Mapping[str, Any], labels: Labels) -> Iterator[PageBlock]:
    files = [name for key in ("templates", "files") for name in _as_list(model.get(key, []))]
    reads = f" It is given {listed(files)}." * bool(files)
    if function := model.get("python"):
        yield Paragraph(f"The model is the Python function {function.strip('<>')}.{reads} {_UNSEEN}")
    elif command := model.get("command"):
        line = " ".join(_as_list(command))
        yield Paragraph(f"The model is the program “{line}”, which runs once for each sample.{reads} {_UNSEEN}")
        rows = [
            [name, labels.description(name), own.get("file", "what it prints"), own["pattern"]]
            for name, own in model.get("outputs", {}).items()
        ]
        if rows:
            yield Table(
                "Outputs of the program", ["output", "description", "read from", "by the pattern"], rows
            ).compact()
    elif "shear_building" in model:
        keys = settings(model["shear_building"])
        yield Paragraph(
            "The model is a shear building, which is followed step by step through the ground motion. Each storey has "
            "a mass, an elastic, perfectly plastic spring (stiffness, yield_drift), a linear spring beside it "
            "(hardening) and a dashpot (damping). The output drift[i] is the largest absolute drift of storey i, "
            "counted from 0 at the ground, and roof is the roof's largest displacement relative to the ground."
            + f" The study sets {keys}, and leaves the other settings at their defaults."
            * bool(keys)
        )
    elif dynamics := model.get("dynamics"):
        yield from _dynamics(dynamics, labels)


def _dynamics(dynamics: Mapping[str, Any], labels: Labels) -> Iterator[PageBlock]:
    yield Paragraph("These equations of state are integrated by the fourth-order Runge–Kutta method:")
    for state, text in dynamics["states"].items():
        yield Equation(typeset(str(text), state, rate=True), _remark(labels, state))
    yield Paragraph(
        "The output peak_STATE is the largest absolute value of a state, and passage is the largest ratio of a peak to "
        "its barrier. A barrier of rms is the state's root mean square. Any noise is Gaussian, and its variance is "
        "spread evenly up to max_frequency."
    )
    rows = [[key, written(raw)] for key, raw in dynamics.items() if key != "states"]
    yield Table("Settings of the dynamic model", ["setting", "value"], rows, 1)


def _as_list(raw: Any) -> list[str]:
    return list(map(label, raw if isinstance(raw, list) else [raw]))
