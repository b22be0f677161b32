"""Each kind of method has a thin module here, which is imported when a study first names it."""

from pkgutil import resolve_name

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
    "surrogate": "surrogate:Surrogate",
    "pam": "pam:Pam",
    "auto": "auto:Auto",
}


def estimator_class(kind: str) -> type[Estimator]:
    found: type[Estimator] = resolve_name(f"{__name__}.{KINDS[kind]}")
    return found
