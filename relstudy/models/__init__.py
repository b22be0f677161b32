"""Each kind of model is a source of outputs, which is imported when a study first names its key under `[model]`."""

from pkgutil import resolve_name

from relstudy.models.source import SourceSettings

SOURCES = {
    "python": "python:PythonSettings",
    "command": "command:CommandSettings",
    "shear_building": "shear_building:ShearBuildingSettings",
    "dynamics": "dynamics:DynamicsSettings",
}


def source_class(key: str) -> type[SourceSettings]:
    found: type[SourceSettings] = resolve_name(f"{__name__}.{SOURCES[key]}")
    return found
