"""Records are data, never pickles: MessagePack, with one extension type for numeric arrays."""

from typing import Any, cast

import msgpack
import numpy as np

from relstudy.estimate import Estimate, Outcome, Outcomes, Result, Status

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


def encode_outcomes(outcomes: Outcomes) -> list[bytes]:
    """Returns the bytes of `encode_outcome` for each cell. In MessagePack, a map or a list is a head and its items."""
    heads, (cells, limits) = msgpack.Packer(), outcomes.which.shape
    starts = [
        heads.pack_map_header(len(_STORED)) + encode({key: getattr(each, key) for key in _STORED[:-2]})[1:]
        for each in outcomes.estimates
    ]
    fixed = encode("extras") + heads.pack_map_header(len(outcomes.extras))
    columns: list[Any] = []
    for name, values in outcomes.extras.items():
        data = np.ascontiguousarray(values).reshape(cells * limits, -1).view(np.uint8)
        fixed += encode(name) + encode(values[0, 0])[: -data.shape[1]]  # an array ends with its numbers
        columns += np.broadcast_to(np.frombuffer(fixed, np.uint8), (len(data), len(fixed))), data
        fixed = b""
    end, extras = encode("labels") + encode(outcomes.labels), map(bytes, np.hstack(columns))
    rows = [starts[at] + own + end for at, own in zip(outcomes.which.ravel().tolist(), extras, strict=True)]
    first = heads.pack_map_header(3) + encode("estimates") + heads.pack_array_header(limits)
    last = encode({"calls": outcomes.calls, "invalid": 0})[1:]
    return [first + b"".join(rows[at : at + limits]) + last for at in range(0, len(rows), limits)]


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
