"""Failure probabilities of structural and geotechnical designs, with error bars that hold."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from relstudy.errors import RunError, StudyError
from relstudy.version import __version__

if TYPE_CHECKING:
    from relstudy.report.calls import open_calls
    from relstudy.runner.run import run
    from relstudy.store.results import open_results
    from relstudy.study.study import Study, load

__all__ = ["RunError", "Study", "StudyError", "__version__", "load", "open_calls", "open_results", "run"]

if sys.platform == "darwin":  # Accelerate ignores threadpoolctl, and reads this when it is first used
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")

# These are imported when first used, so that `relstudy --help` needs none of the numerical libraries.
_HOMES = {
    "run": "runner.run",
    "open_calls": "report.calls",
    "open_results": "store.results",
    "Study": "study.study",
    "load": "study.study",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(f"{__name__}.plot")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot"]
