"""Each kind of model is a source of outputs, which is imported when a study first names its key under `[model]`."""

from pkgutil import resolve_name

from relstudy.models.source import SourceSettings

SOURCES = {
    "python": "python:PythonSettings",
    "command": "command:CommandSettings",
    "shear_building": "shear_building:ShearBuildingSettings",
    "dynamics": "dynamics:DynamicsSettings",
}
_UNDER_RECORDS = {
    "python": "shaken:RecordedPython",
    "command": "shaken:RecordedCommand",
    "shear_building": "shear_building.recorded:RecordedBuildingSettings",
    "dynamics": "dynamics.recorded:RecordedDynamicsSettings",
}


def source_class(key: str, under_records: bool = False) -> type[SourceSettings]:
    found: type[SourceSettings] = resolve_name(f"{__name__}.{(_UNDER_RECORDS if under_records else SOURCES)[key]}")
    return found
