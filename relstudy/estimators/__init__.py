"""Each kind of method has a thin module here, which is imported when a study first names it."""

from pkgutil import resolve_name

from relstudy.errors import Mistake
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
    "statistics": "statistics:Statistics",
}
_OVER_RECORDS = {"auto": "records:AutoOverRecords", "mc": "records:MonteCarloOverRecords"}


def estimator_class(kind: str) -> type[Estimator]:
    found: type[Estimator] = resolve_name(f"{__name__}.{KINDS[kind]}")
    return found


def over_records(kind: str) -> type[Estimator]:
    """Returns the class that stands in for a kind under `[records]`. Raises `Mistake` if there is none."""
    if kind not in _OVER_RECORDS:
        cause = f"{kind} cannot serve [records], since its error would leave out the scatter between them"
        raise Mistake(cause, f"Use one of: {', '.join(_OVER_RECORDS)}.")
    found: type[Estimator] = resolve_name(f"{__name__}.{_OVER_RECORDS[kind]}")
    return found
