"""Every call of a slow model is journalled.

Such a model's jobs run in the runner's process, against the journal in place of the model. A job that needs a call
which is not there yet is abandoned, and run again from its start once the workers have made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from relstudy.keys import digest
from relstudy.models.samples import place
from relstudy.models.source import Source
from relstudy.problem import Array, Outputs, Values
from relstudy.runner.jobs import JobWork
from relstudy.runner.notes import note
from relstudy.runner.work import Product, Requester
from relstudy.store.calls import note_key
from relstudy.store.codec import decode, encode
from relstudy.store.journal import ONE, Journal, Record
from relstudy.study.cell import Setup


@dataclass(frozen=True, slots=True)
class CallWork:
    """The key of one call covers the source and the inputs alone, so that all cells share it."""

    key: bytes
    setup: Setup
    values: Values
    lasting_key: bytes
    """This key leaves out the source's time limit, so a valid call is found under it after the limit has changed."""

    @classmethod
    def of(cls, setup: Setup, values: Values) -> "CallWork":
        source = setup.model.source
        assert source is not None
        named = source.shaken_by.for_key(values) if source.shaken_by else values
        key, limit = digest(source.earlier_key(values) or setup.source_key, named), source.time_limit
        return cls(digest(key, limit) if limit else key, setup, values, key)

    def calls(self, blocks: range) -> float:
        return 1

    def run(self, blocks: range, deadline: float) -> Product:
        source = self.setup.model.source
        assert source is not None
        with np.errstate(all="ignore"):
            given = source(self.values, 1)
        invalid = bool(given.errors) or any(np.isnan(value).any() for value in given.values.values())
        payload = encode([dict(given.values), given.errors.get(0)])
        keys = [self.key] if invalid else list(dict.fromkeys([self.lasting_key, self.key]))
        records = [Record(key, ONE, invalid, payload) for key in keys]
        return Product([note(self.setup, self.values, given, keys=keys), *records], 1)


class _MissingCalls(BaseException):
    """It is no `Exception`, so that it passes through a job that catches errors."""

    def __init__(self, calls: Sequence[CallWork]) -> None:
        self.calls = calls


class _JournalledSource:
    """This stands in for a source, and answers from the journal."""

    def __init__(self, setup: Setup, journal: Journal) -> None:
        self._setup, self._journal = setup, journal

    def __getattr__(self, name: str) -> Any:
        return getattr(self._setup.model.source, name)

    def __call__(self, values: Values, n: int) -> Outputs:
        samples = ({name: _sample(value, at) for name, value in values.items()} for at in range(n))
        calls = [CallWork.of(self._setup, sample) for sample in samples]
        keys = [call.lasting_key if self._journal.holds(call.lasting_key) else call.key for call in calls]
        if missing := [call for call, key in zip(calls, keys, strict=True) if not self._journal.holds(key)]:
            raise _MissingCalls(missing)
        outputs: dict[str, Array] = {}
        errors = {}
        for at, (call, key) in enumerate(zip(calls, keys, strict=True)):
            given, error = decode(self._journal.get(key).payload)
            if not self._journal.holds(note_key(key)):  # the first release wrote none
                known = Outputs(given, {} if error is None else {0: error})
                self._journal.append([note(self._setup, call.values, known, keys=[key, call.key])])
            if error is None:
                place(outputs, {name: np.atleast_1d(value) for name, value in given.items()}, slice(at, at + 1), n)
            else:
                errors[at] = error
        return Outputs(outputs, errors)


def replay_on_calls(work: JobWork, block: range, journal: Journal) -> Requester:
    """Yields the calls that one block of a job lacks, until it can return the block's record."""
    model = replace(work.setup.model, source=cast(Source, _JournalledSource(work.setup, journal)))
    work = replace(work, setup=replace(work.setup, model=model))
    while True:
        try:
            return work.run(block, 0).records[-1]
        except _MissingCalls as missing:
            calls = missing.calls
        yield [(call, ONE) for call in calls]


def _sample(value: Any, at: int) -> Any:
    return value[..., [min(at, value.shape[-1] - 1)]] if isinstance(value, np.ndarray) and value.ndim else value
