"""The kinds of model. Each source of outputs is imported when a study first names its key under `[model]`."""

from importlib import import_module

from relstudy.models.source import SourceSettings

SOURCES = {
    "python": "python:PythonSettings",
    "command": "command:CommandSettings",
    "shear_building": "shear_building:ShearBuildingSettings",
    "dynamics": "dynamics:DynamicsSettings",
}


def source_class(key: str) -> type[SourceSettings]:
    module, name = SOURCES[key].split(":")
    found: type[SourceSettings] = getattr(import_module(f"{__name__}.{module}"), name)
    return found
