"""A caller runs the user's function, and turns what it returns or raises into outputs, invalid samples or advice."""

import linecache
import math
import os
import socket
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.errors import CellError
from relstudy.models.python.local import is_local_file
from relstudy.models.samples import Invalid, one_by_one, place, split, take
from relstudy.models.source import UNNAMED
from relstudy.problem import Array, Outputs, Values

ONE_AT_A_TIME = "or set vectorized = false under [model] to get one sample at a time."

_PIECES = 8
"""A batch that raises is cut into this many. At worst that makes 8n/7 calls, and repeats a sample log8(n) times."""


@dataclass(frozen=True)
class Whole:
    """The function gets a copy of this value as it is, since none of its axes is that of the samples."""

    value: Any


@dataclass(frozen=True)
class Caller:
    function: Callable[..., Any]
    folder: str = ""
    """The user's files were unpacked here, and messages name them relative to it."""

    def evaluate(self, values: Values, n: int, vectorized: bool) -> Outputs:
        with np.errstate(all="ignore"):
            if not vectorized:
                return one_by_one(self._sample, values, n)
            try:
                return Outputs(self._batch(values, n))
            except Invalid as error:
                if isinstance(error.__cause__, TypeError | ValueError):
                    self._check_takes_arrays(values, n)
                failure = str(error)
            outputs: dict[str, Array] = {}
            errors: dict[int, str] = {}
            self._locate_failures(values, range(n), failure, n, outputs, errors)
            return Outputs(outputs, errors)

    def _call(self, arguments: Values) -> Any:
        try:
            return self.function(**{k: copy(v.value) if isinstance(v, Whole) else v for k, v in arguments.items()})
        except (ImportError, SyntaxError, MemoryError) as error:
            raise CellError(f"The model raised {explain(error, self.folder)}") from None
        except (Exception, SystemExit) as error:
            raise Invalid(explain(error, self.folder)) from error

    def _sample(self, sample: dict[str, Any]) -> dict[str, Any]:
        result = self._call(sample)
        if isinstance(result, float):
            return {UNNAMED: result}
        if result is None:
            raise Invalid("the function returned None")
        outputs = _named(result)
        for name, value in outputs.items():
            if name == UNNAMED and value.size == 1:
                outputs[name] = value.reshape(())
            elif value.ndim > (name != UNNAMED):
                remedy = "With vectorized = false return one number, or a dict of numbers and vectors."
                raise CellError(f"The function returned {_shape(name, value)} for one sample. {remedy}")
        return outputs

    def _batch(self, values: Values, n: int) -> dict[str, Array]:
        # The function gets copies, so it may change them.
        outputs = _named(self._call({name: np.array(v) if np.ndim(v) else v for name, v in values.items()}))
        sampled = n > 1 and any(np.shape(value)[-1:] == (n,) for value in values.values())
        for name, value in outputs.items():
            if value.shape in ((), (1,)) and not (name == UNNAMED and sampled):
                outputs[name] = np.full(n, value.item())
            elif value.shape[-1:] != (n,) or value.ndim > (1 if name == UNNAMED else 2):
                remedy = f"Return shape ({n},), one value per sample, or a dict of outputs with the samples last."
                if value.size == 1 or n not in value.shape:
                    remedy += f" Sum a vector with axis=0 and compare with np.maximum, {ONE_AT_A_TIME}"
                raise CellError(f"The function returned {_shape(name, value)} for {n} sample{'s' * (n > 1)}. {remedy}")
        return outputs

    def _locate_failures(
        self, values: Values, failed: range, failure: str, n: int, outputs: dict[str, Array], errors: dict[int, str]
    ) -> None:
        """Finds the samples that made a call raise, and computes the others."""
        if len(failed) == 1:
            errors[failed.start] = failure
            return
        size = _PIECES ** (math.ceil(math.log(len(failed), _PIECES) - 1e-9) - 1)
        for start in failed[::size]:
            piece = range(start, min(start + size, failed.stop))
            where = slice(piece.start, piece.stop)
            try:
                place(outputs, self._batch(take(values, where, n), len(piece)), where, n)
                continue
            except Invalid as error:
                failure = str(error)
            self._locate_failures(values, piece, failure, n, outputs, errors)

    def _check_takes_arrays(self, values: Values, n: int) -> None:
        """Raises `CellError` if the function fails on an array of equal samples, but not on their plain numbers."""
        for position in range(min(n, 3)):
            try:
                self._batch(take(values, [position] * min(n, 2), n), min(n, 2))
                return
            except Invalid as error:
                with suppress(Invalid):
                    self._call(next(split(take(values, [position], n), 1)))
                    remedy = f"Use NumPy throughout (np.sqrt, np.where, np.maximum), {ONE_AT_A_TIME}"
                    raise CellError(
                        f"The function is not vectorised: given arrays it raised {error}. {remedy}"
                    ) from None


def _named(result: Any) -> dict[str, Array]:
    """Copies what a function returned into arrays. Entries that are not numbers, such as remarks, are left out."""
    if hasattr(result, "_asdict"):
        result = result._asdict()
    by_name = isinstance(result, Mapping) or hasattr(result, "columns")
    margin = result.get("g") if by_name else result
    if isinstance(margin, bool) or getattr(margin, "dtype", None) == np.bool_:
        remedy = "Return a margin such as R - S, which fails where it is 0 or less."
        raise CellError(f"The function returned True or False, and False would count as failure. {remedy}")
    if by_name:
        return {str(name): numbers for name, value in result.items() if (numbers := _numbers(value)) is not None}
    numbers = None if result is None else _numbers(result)
    if numbers is None:
        raise CellError(f"The function returned {result!r:.60}. Return numbers, or a dict of named outputs.")
    return {UNNAMED: numbers}


def _numbers(value: Any) -> Array | None:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":  # as Python gives for the root of a negative number
            array = np.where(array.imag == 0, array.real, np.nan)
        numbers = array.astype(float) if array.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError):
        return None
    if numbers is not None and isinstance(value, np.ma.MaskedArray):
        numbers[np.ma.getmaskarray(value)] = np.nan
    return numbers


def _shape(name: str, value: Array) -> str:
    what = f"shape {value.shape}" if value.ndim else "one number"
    return what if name == UNNAMED else f"{what} as {name!r}"


def explain(error: BaseException, folder: str) -> str:
    """Describes an exception in one line, with the user's own line that raised it, and the remedy if one is known."""
    text = f"{type(error).__name__}: {str(error)[:500]}".removesuffix(": ")
    own = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_local_file(frame.f_code.co_filename)
    ]
    if own:
        frame, line = own[-1]
        file = frame.f_code.co_filename
        source = linecache.getline(file, line).strip()
        shown = os.path.relpath(file, folder) if folder and os.path.isabs(file) else os.path.basename(file)
        text += f" ({shown}, line {line}, in {frame.f_code.co_name}{f': {source[:200]}' if source else ''})"
    if isinstance(error, ModuleNotFoundError):
        package = (error.name or "it").partition(".")[0]
        text += f". Install {package} on {socket.gethostname()} and every other worker, or if it is your own, "
        text += "put it beside the model."
    elif isinstance(error, MemoryError):
        text += ". Lower batch under [model], or give each worker more memory."
    elif isinstance(error, FileNotFoundError):
        text += "; data that the model reads must be listed in files under [model]"
    return text.replace(folder + os.sep, "") if folder else text
