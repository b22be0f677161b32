"""Each kind of method has a thin module here, which is imported when a study first names it."""

from importlib import import_module

from relstudy.plan import Estimator

KINDS = {
    "mc": "mc:MonteCarlo",
    "form": "form:Form",
    "sorm": "sorm:Sorm",
    "importance": "importance:Importance",
    "directional": "directional:Directional",
    "line": "line:Line",
    "subset": "subset:Subset",
    "cross_entropy": "cross_entropy:CrossEntropy",
    "pam": "pam:Pam",
    "auto": "auto:Auto",
}


def estimator_class(kind: str) -> type[Estimator]:
    module, name = KINDS[kind].split(":")
    found: type[Estimator] = getattr(import_module(f"{__name__}.{module}"), name)
    return found
