"""This module writes zarr format 2 with consolidated metadata, the only format that holds strings without warnings.

`to_zarr` takes several milliseconds an array, a second for a study of four methods, and a run writes its results many
times. The format is simple enough to write here. The tests compare it with `to_zarr`.
"""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import VLenUTF8, Zstd

_COMPRESSOR = Zstd(level=1)
_GROUP = {"zarr_format": 2}
_CHUNK_BYTES = 2**25  # at most, since compressing a chunk takes twice its size in memory


def zarr_files(tree: xr.DataTree) -> Iterator[tuple[str, bytes]]:
    """Yields each file's path in the store, and its content."""
    metadata: dict[str, Any] = {".zgroup": _GROUP, ".zattrs": tree.attrs}
    for label, group in tree.children.items():
        others = " ".join(str(name) for name in group.coords if name not in group.dims)
        metadata[f"{label}/.zgroup"] = _GROUP
        metadata[f"{label}/.zattrs"] = group.attrs | ({"coordinates": others} if others else {})
        for name, variable in group.variables.items():
            metadata[f"{label}/{name}/.zarray"] = _description(variable)
            metadata[f"{label}/{name}/.zattrs"] = variable.attrs | {"_ARRAY_DIMENSIONS": variable.dims}
            yield from ((f"{label}/{name}/{place}", data) for place, data in _chunks(variable))
    for path, content in [*metadata.items(), (".zmetadata", {"metadata": metadata, "zarr_consolidated_format": 1})]:
        yield path, json.dumps(content).encode()


def _chunk_shape(variable: xr.Variable) -> list[int]:
    shape = [max(size, 1) for size in variable.shape]
    for axis in range(len(shape)):
        while shape[axis] > 1 and math.prod(shape) * variable.dtype.itemsize > _CHUNK_BYTES:
            shape[axis] = math.ceil(shape[axis] / 2)
    return shape


def _chunks(variable: xr.Variable) -> Iterator[tuple[str, bytes]]:
    values, shape = variable.values, _chunk_shape(variable)
    for place in np.ndindex(*(math.ceil(size / step) for size, step in zip(values.shape, shape, strict=True))):
        cuts = tuple(slice(at * step, (at + 1) * step) for at, step in zip(place, shape, strict=True))
        chunk = values[cuts] if cuts else values
        if list(chunk.shape) != shape:  # the format stores the last chunks whole too
            chunk = np.pad(chunk, [(0, step - size) for size, step in zip(chunk.shape, shape, strict=True)], "edge")
        data = VLenUTF8().encode(chunk.ravel()) if chunk.dtype == object else np.ascontiguousarray(chunk)
        yield ".".join(map(str, place)) or "0", _COMPRESSOR.encode(data)


def _description(variable: xr.Variable) -> dict[str, Any]:
    return _GROUP | {
        "shape": variable.shape,
        "chunks": _chunk_shape(variable),
        "dtype": variable.dtype.str,
        # xarray reads the fill value as NaN, so any other than these would hide a stored 0.
        "fill_value": "NaN" if variable.dtype.kind == "f" else None,
        "order": "C",
        "filters": [VLenUTF8().get_config()] if variable.dtype == object else None,
        "compressor": {"id": _COMPRESSOR.codec_id, "level": _COMPRESSOR.level},
    }
