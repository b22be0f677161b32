"""This module notes calls with their inputs, for `relstudy calls`."""

import time
from collections.abc import Sequence
from typing import Any

from relstudy.keys import digest
from relstudy.problem import Outputs, Values
from relstudy.state_space import RECORD
from relstudy.store.calls import QUICK, Call, one_sample
from relstudy.store.journal import KEY_BYTES, Record
from relstudy.study.cell import Setup

_SLOW_CALL = 0.01  # seconds; notes of quicker calls would swell the journal


def note(setup: Setup, values: Values, given: Outputs, at: int = 0, keys: Sequence[bytes] = ()) -> Record:
    """Makes the note of one sample of a batch. `keys` are those of the call's own records, if it has any."""
    model = setup.model
    order = [name for name in (*model.parameters, *setup.space.shapes) if name in values]
    inputs, error = one_sample({name: values[name] for name in (*order, *sorted(values))}, at), given.errors.get(at)
    if model.source and model.source.shaken_by:
        inputs[RECORD] = model.source.shaken_by.names[int(inputs[RECORD])]
    outputs = one_sample(given.values, at) if error is None else {}
    call = Call(inputs, outputs, error, setup.source_key, model.formulas.word, [key[:KEY_BYTES] for key in keys])
    return call.record(keys[0] if keys else digest(setup.source_key, inputs))


class NotedSource:
    """This stands in for a Python function that gets whole blocks, and notes the calls that are slow or `prized`."""

    def __init__(self, setup: Setup, *, prized: bool) -> None:
        self._setup, self._prized = setup, prized
        self.records: list[Record] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._setup.model.source, name)

    def __call__(self, values: Values, n: int) -> Outputs:
        source, started = self._setup.model.source, time.perf_counter()
        assert source is not None
        given = source(values, n)
        if self._prized or time.perf_counter() - started >= n * _SLOW_CALL:
            self.records += [note(self._setup, values, given, at) for at in range(n)]
        elif QUICK not in self.records[-1:]:
            self.records.append(QUICK)
        return given
