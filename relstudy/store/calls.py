"""The journal has a note of each call of a slow model, with its inputs, for users to read.

A run finds a call by the record of its outputs, never by its note. The first release wrote only those records.
"""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from relstudy.errors import UsageError
from relstudy.keys import digest
from relstudy.store import JOURNAL, NAME, journal
from relstudy.store.codec import decode, encode

_NOTE = b"call:"  # starts the key of a note
_PAIR = b"\x92"  # starts a list of two in MessagePack, which only the record of a call is
QUICK = journal.Record(digest("quick calls"), journal.ONE, False, b"")
"""This record marks that some calls of a Python function were too quick to be worth a note."""


@dataclass(frozen=True)
class Call:
    """Values are numbers, text, or lists for vectors. An output without a name has the key `""`."""

    inputs: Mapping[str, Any] | None
    outputs: Mapping[str, Any]
    error: str | None
    model: bytes = b""
    """This hash tells one version of a model from another."""
    word: str = ""
    """The output without a name is `g` or the `response`."""
    keys: Sequence[bytes] = ()
    """These records hold the same call."""

    @property
    def gave_nan(self) -> bool:
        return any(map(math.isnan, (x for value in self.outputs.values() for x in np.ravel(value))))

    def record(self, key: bytes) -> journal.Record:
        """Makes the note of the call that has this key."""
        return journal.Record(note_key(key), journal.ONE, False, encode(asdict(self)))


def note_key(key: bytes) -> bytes:
    return _NOTE + key


def one_sample(values: Mapping[str, Any], at: int = 0) -> dict[str, Any]:
    """Takes a sample out of the inputs or outputs of a batch. The unnamed output gets the empty name."""
    return {
        name * (not name.startswith("<")): value[..., min(at, value.shape[-1] - 1)].tolist()
        if isinstance(value, np.ndarray) and value.ndim
        else np.asarray(value).item()
        for name, value in values.items()
    }


@dataclass
class CallList:
    calls: list[Call] = field(default_factory=list)
    some_were_quick: bool = False


def journal_in(folder: Path) -> Path:
    """The folder is that of a run, or its results."""
    return (folder.parent if folder.name == NAME else folder) / JOURNAL


def read_calls(folder: str | os.PathLike[str]) -> CallList:
    """Lists the calls in the order in which they ended. It takes no lock, so a run may be going on."""
    path = journal_in(given := Path(folder))
    try:
        found = list(_scanned(path))
    except (FileNotFoundError, NotADirectoryError):
        raise UsageError(f"There is no {JOURNAL} in {given}. Give the folder that `relstudy run` wrote to.") from None
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    noted = {name: note for key, note in found if isinstance(note, Call) for name in (key, *note.keys)}
    twins, calls = _twins(found), {}
    for at, (key, item) in enumerate(found):
        if isinstance(item, Call) and item.keys:
            continue  # its call's own record gives it its place
        if key in noted:
            calls[next(iter(noted[key].keys), key)] = noted[key]
        elif isinstance(item, bytes) and item and at not in twins:
            outputs, cause = decode(item)
            calls[key] = Call(None, one_sample(outputs), cause)
    return CallList(list(calls.values()), any(QUICK.key.startswith(key) for key, _ in found))


def _scanned(path: Path) -> Iterator[tuple[bytes, Call | bytes]]:
    """Yields each record's key with its note, or the payload of its call. Any other record has no bytes."""
    with path.open("rb") as file:
        for key, _, _, offset in journal.scan(path, os.fstat(file.fileno()).st_size):
            if key == journal.FORMAT_KEY:
                journal.refuse_newer(decode(journal.payload_at(file, offset))["format_version"], path)
            if key.startswith(_NOTE):
                yield key, Call(**decode(journal.payload_at(file, offset)))
            else:
                yield key, journal.payload_at(file, offset) if journal.payload_at(file, offset, 1) == _PAIR else b""


def _twins(found: Sequence[tuple[bytes, Call | bytes]]) -> set[int]:
    """Returns the places of records that only repeat the one before.

    Under a `timeout`, a valid call has two records in a row. Two calls may give equal outputs too, so a stretch of
    records counts as doubled only if all in it come in pairs. Unless every stretch does, a pair must also be unique.
    """
    pairs, always = [], True
    for are_calls, stretch in groupby(
        enumerate(found), lambda each: isinstance(each[1][1], bytes) and bool(each[1][1])
    ):
        if are_calls:
            runs = [[at for at, _ in run] for payload, run in groupby(stretch, lambda each: each[1][1]) if _ok(payload)]
            doubled = not any(len(run) % 2 for run in runs)
            pairs += [at for run in runs for at in run[1::2]] * doubled
            always &= doubled
    counts = Counter(item for _, item in found if isinstance(item, bytes))
    return {at for at in pairs if always or counts[found[at][1]] == 2}  # type: ignore[index]


def _ok(payload: Any) -> bool:
    outputs, error = decode(payload)
    return error is None and not Call(None, outputs, None).gave_nan
