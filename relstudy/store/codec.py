"""Records are data, never pickles: MessagePack, with one extension type for numeric arrays."""

from typing import Any, cast

import msgpack
import numpy as np

from relstudy.estimate import Estimate, Outcome, Result, Status

_ARRAY = 1
_STORED = ("pf", "sd", "low", "high", "n_samples", "status", "message", "beta", "extras", "labels")  # of a result


def encode(data: Any) -> bytes:
    return cast(bytes, msgpack.packb(data, default=_pack, unicode_errors="backslashreplace"))


def decode(packed: bytes) -> Any:
    """Reads a payload. Tuples come back as lists, and numpy's scalars as Python's."""
    return msgpack.unpackb(packed, ext_hook=_unpack, strict_map_key=False)


def encode_outcome(outcome: Outcome) -> bytes:
    rows = [{key: getattr(result, key) for key in _STORED if hasattr(result, key)} for result in outcome.results]
    return encode({"estimates": rows, "calls": outcome.calls, "invalid": outcome.invalid})


def decode_outcome(packed: bytes) -> Outcome:
    stored = decode(packed)
    rows = [row | {"status": Status(row["status"])} for row in stored["estimates"]]
    return Outcome([(Estimate if "pf" in row else Result)(**row) for row in rows], stored["calls"], stored["invalid"])


def _pack(item: Any) -> Any:
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
        return msgpack.ExtType(_ARRAY, msgpack.packb([item.dtype.str, item.shape, item.tobytes()]))
    if isinstance(item, np.ndarray | np.generic):
        return item.tolist()
    if isinstance(item, range):
        return list(item)
    raise TypeError(f"a record cannot hold a {type(item).__name__}")


def _unpack(code: int, packed: bytes) -> Any:
    dtype, shape, data = msgpack.unpackb(packed)
    return np.frombuffer(data, dtype).reshape(shape).copy()
