"""The JSON Schema of the study file is for editors. It is put together from the settings that check a study.

It knows keys, types and words, but not values or formulas: `relstudy check` finds the other mistakes.
"""

import json
from typing import Any

from relstudy.estimators import KINDS, estimator_class
from relstudy.models import SOURCES, source_class
from relstudy.settings import Settings
from relstudy.study.evidence import EvidenceEntry
from relstudy.study.goal import CalibrationTable, DesignTable
from relstudy.study.labels import ReportTable
from relstudy.study.reading.columns import Column
from relstudy.study.reading.tables import TableFile
from relstudy.study.records import RecordsTable
from relstudy.study.risk import RiskTable
from relstudy.study.schema import Definitions, Failure, Header, MethodKeys, ModelKeys, Range
from relstudy.study.time import TimeTable
from relstudy.variables import CorrelationSettings
from relstudy.variables.entry import VariableEntry

Schema = dict[str, Any]

_NUMERIC: Schema = {"type": ["number", "string"]}
_TEXT: Schema = {"type": "string"}
_RANGE: Schema = {"$ref": "#/definitions/range"}
_COLUMN: Schema = {"$ref": "#/definitions/column"}
_VECTOR: Schema = {"type": "array", "items": _NUMERIC, "minItems": 1}


def as_json() -> str:
    return json.dumps(study_schema(), indent=1) + "\n"


def study_schema() -> Schema:
    """Returns the schema in draft 7, which editors support best."""
    column = {"anyOf": [_VECTOR, _RANGE]}
    beside_file = {
        key: {"description": setting["description"], "anyOf": [setting, column]}
        for key, setting in _table(TableFile)["properties"].items()
    }
    tables = {
        "parameters": _named(
            {"anyOf": [_NUMERIC, _VECTOR, _RANGE, _COLUMN]}, "Constants: numbers, vectors or formulas of parameters."
        ),
        "sweep": _named(column, "Every combination is a point, and each key a dimension of the results."),
        "cases": _named(column, "Lists of equal length that vary together, along the dimension `case`.")
        | {"properties": beside_file},
        "variables": _named(_variable(), "The random variables, by name."),
        "correlation": _table(CorrelationSettings),
        "model": _model(),
        "evidence": _named(
            _table(EvidenceEntry), "What has held, and what was measured. Results are conditional on it."
        ),
        "time": _table(TimeTable),
        "records": _records(),
        "risk": _table(RiskTable),
        "methods": _methods(),
        "design": _table(DesignTable),
        "calibration": _table(CalibrationTable),
        "report": _table(ReportTable),
        "units": _named(
            _TEXT, "The units of parameters, variables and outputs. They are labels: nothing is converted."
        ),
        "descriptions": _named(_TEXT, "What the parameters, variables and outputs are, in words for the report."),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "relstudy study",
        **_closed({**_table(Header)["properties"], **tables}),
        "required": ["model"],
        "if": {"required": ["records"]},
        "else": {"properties": {"model": {"properties": {"dynamics": {"required": ["duration", "dt"]}}}}},
        "definitions": {
            "range": _table(Range) | {"oneOf": [{"required": ["num"]}, {"required": ["step"]}]},
            "column": _table(Column),
            **_table(Failure)["properties"],
            **{kind: _method(kind) for kind in KINDS},
        },
    }


def _named(entry: Schema, description: str) -> Schema:
    return {"description": description, "type": "object", "additionalProperties": entry}


def _closed(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _table(cls: type[Settings]) -> Schema:
    schema = cls.model_json_schema()
    return _for_toml(schema, schema.pop("$defs", {}))


def _for_toml(schema: Schema, definitions: Schema) -> Schema:
    """Returns the schema without null, which TOML lacks, and without the names of classes."""
    schema = {key: value for key, value in schema.items() if key != "title" and value is not None}
    if "$ref" in schema:
        return _for_toml(definitions[schema.pop("$ref").split("/")[-1]] | schema, definitions)
    if {"type": "null"} in schema.get("anyOf", ()):
        options = [option for option in schema.pop("anyOf") if option != {"type": "null"}]
        return _for_toml((options[0] if len(options) == 1 else {"anyOf": options}) | schema, definitions)
    if "anyOf" in schema:
        schema["anyOf"] = [_for_toml(option, definitions) for option in schema["anyOf"]]
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = _for_toml(schema[key], definitions)
    if "properties" in schema:
        schema["properties"] = {key: _for_toml(inner, definitions) for key, inner in schema["properties"].items()}
    return schema


def _variable() -> Schema:
    """A distribution's name may be in any case, and hold spaces, hyphens and underscores."""
    schema = _table(VariableEntry)
    dist, data = schema["properties"]["dist"], schema["properties"]["data"]
    schema["properties"]["data"] = {"description": data.pop("description"), "anyOf": [data, _COLUMN]}

    def loosely(name: str) -> str:
        return "[ _-]*".join(f"[{c}{c.upper()}{'éÉ' * (c == 'e')}]" for c in name if c.isalpha())

    names = "|".join(map(loosely, dist["examples"]))
    dist["pattern"] = f"^[ _-]*(({names})[ _-]*$|{loosely('scipy')}[.])"
    return schema


def _records() -> Schema:
    schema = _table(RecordsTable)
    schema["properties"]["files"]["type"] = ["array", "string"]
    return schema


def _failure() -> Schema:
    return {key: {"$ref": f"#/definitions/{key}"} for key in Failure.model_fields}


def _model() -> Schema:
    properties = _failure() | _table(ModelKeys)["properties"] | _table(Definitions)["properties"]
    owners: dict[str, list[str]] = {}
    for source in SOURCES:
        for key, schema in _table(source_class(source))["properties"].items():
            properties.setdefault(key, schema)
            owners.setdefault(key, []).append(source)
    properties["dynamics"]["required"] = ["states"]  # records have a duration and a step of their own
    # A key needs its source, and a source stands alone.
    needs = {key: {"anyOf": [{"required": [source]} for source in sources]} for key, sources in owners.items()}
    alone = {key: {"not": {"anyOf": [{"required": [other]} for other in SOURCES if other != key]}} for key in SOURCES}
    description = "What failure is, and perhaps a source of outputs."
    return {"description": description, **_closed(properties), "dependencies": needs | alone}


def _methods() -> Schema:
    """A table is checked as its `kind` says, or else as its label does."""
    by_kind = [
        {"if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]}, "then": _of_kind(kind)}
        for kind in KINDS
    ]
    labelled = {"type": "object", "properties": {"kind": _kind()}, "required": ["kind"], "allOf": by_kind}
    other = {"$ref": "#/properties/methods/additionalProperties"}
    return _named(labelled, "Each table is a method, and a group of the results. Without any, auto runs.") | {
        "properties": {kind: {"if": {"required": ["kind"]}, "then": other, "else": _of_kind(kind)} for kind in KINDS}
    }


def _of_kind(kind: str) -> Schema:
    return {"$ref": f"#/definitions/{kind}"}


def _kind() -> Schema:
    return {**_table(MethodKeys)["properties"]["kind"], "enum": list(KINDS)}


def _method(kind: str) -> Schema:
    schema = _table(estimator_class(kind))
    settings = {key: _varied(setting) for key, setting in schema["properties"].items()}
    return schema | _closed({**settings, **_table(MethodKeys)["properties"], "kind": _kind(), **_failure()})


def _varied(setting: Schema) -> Schema:
    """Lets a list or a range stand for one value, inside a table too."""
    if setting.get("type") == "array":
        return setting
    if setting.get("type") == "object":
        return setting | {"additionalProperties": _varied(setting["additionalProperties"])}
    words = {key: setting[key] for key in ("description", "default") if key in setting}
    one = {key: value for key, value in setting.items() if key not in words}
    ranges = [_RANGE] * ("number" in one.get("type", ""))
    return words | {"anyOf": [one, {"type": "array", "items": one, "minItems": 1}, *ranges]}
