"""Names for things: content hashes, and random streams that are named rather than handed out."""

import dataclasses
import hashlib
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

_DOUBLE = struct.Struct("<d").pack
_WORTH_COMPILING = 16_384  # numbers in one draw; a study of smaller draws never pays for importing numba


def digest(*parts: Any) -> bytes:
    """The SHA-256 of plain data, arrays, dataclasses and settings. 5 and 5.0 hash alike; a dict's order is ignored."""
    pieces: list[bytes] = []
    _spell(parts, pieces)
    return hashlib.sha256(b"".join(pieces)).digest()


def _spell(item: Any, out: list[bytes]) -> None:
    if isinstance(item, float):
        out += b"f", _DOUBLE(item + 0.0)  # adding zero turns -0.0 into 0.0
    elif isinstance(item, str):
        text = item.encode(errors="surrogatepass")
        out += b"s%d:" % len(text), text
    elif isinstance(item, bytes):
        out += b"b%d:" % len(item), item
    elif isinstance(item, tuple | list):
        out.append(b"l%d:" % len(item))
        for part in item:
            _spell(part, out)
    elif item is None or isinstance(item, bool):
        out.append(repr(item).encode())
    elif isinstance(item, int):
        out.append(b"f" + _DOUBLE(item) if abs(item) <= 2**53 else b"i%d:" % item)
    elif isinstance(item, dict):
        out.append(b"d")
        _spell(sorted(item.items()), out)
    elif isinstance(item, np.ndarray) and item.dtype != object:
        out += f"a{item.dtype.str}{item.shape}".encode(), item.tobytes()
    elif isinstance(item, np.generic):
        _spell(item.item(), out)
    elif isinstance(item, BaseModel):
        # Defaults are left out, so that a new setting does not rename the results of older studies.
        fields = type(item).__pydantic_fields__
        _spell({name: value for name, value in item if value != fields[name].default}, out)
    elif dataclasses.is_dataclass(item):
        out.append(b"c")
        _spell([type(item).__name__, *(getattr(item, field.name) for field in dataclasses.fields(item))], out)
    else:
        raise TypeError(f"cannot hash a {type(item).__name__}")


@dataclass(frozen=True, slots=True)
class Stream:
    """A source of random numbers that always starts at the same place. Use a `child` for each separate draw."""

    seed: bytes

    @classmethod
    def named(cls, *names: Any) -> "Stream":
        return cls(digest(*names))

    def child(self, *names: Any) -> "Stream":
        return Stream(digest(self.seed, *names))

    def normals(self, dim: int, n: int) -> NDArray[np.float64]:
        """Standard normals of shape `(dim, n)`, by the fastest route."""
        if dim * n < _WORTH_COMPILING:
            return self.generator().standard_normal((dim, n))
        from relstudy import ziggurat

        out = np.empty(dim * n)
        ziggurat.fill(np.frombuffer(self.seed, "<u8"), ziggurat.EDGES, out)
        return out.reshape(dim, n)

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(int.from_bytes(self.seed, "little")))
