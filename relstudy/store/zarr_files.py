"""This module writes zarr format 2 with consolidated metadata, the only format that holds strings without warnings.

`to_zarr` takes several milliseconds an array, a second for a study of four methods, and a run writes its results many
times. With one chunk an array the format is simple enough to write here. The tests compare it with `to_zarr`.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import VLenUTF8, Zstd

_COMPRESSOR = Zstd(level=1)
_GROUP = {"zarr_format": 2}


def zarr_files(tree: xr.DataTree) -> Iterator[tuple[str, bytes]]:
    """Yields each file's path in the store, and its content."""
    metadata: dict[str, Any] = {".zgroup": _GROUP, ".zattrs": tree.attrs}
    for label, group in tree.children.items():
        others = " ".join(str(name) for name in group.coords if name not in group.dims)
        metadata[f"{label}/.zgroup"] = _GROUP
        metadata[f"{label}/.zattrs"] = group.attrs | ({"coordinates": others} if others else {})
        for name, variable in group.variables.items():
            values = variable.values
            metadata[f"{label}/{name}/.zarray"] = _description(variable)
            metadata[f"{label}/{name}/.zattrs"] = variable.attrs | {"_ARRAY_DIMENSIONS": variable.dims}
            data = VLenUTF8().encode(values.ravel()) if values.dtype == object else np.ascontiguousarray(values)
            if values.size:
                yield f"{label}/{name}/{'.'.join('0' * max(values.ndim, 1))}", _COMPRESSOR.encode(data)
    for path, content in [*metadata.items(), (".zmetadata", {"metadata": metadata, "zarr_consolidated_format": 1})]:
        yield path, json.dumps(content).encode()


def _description(variable: xr.Variable) -> dict[str, Any]:
    return _GROUP | {
        "shape": variable.shape,
        "chunks": [max(size, 1) for size in variable.shape],
        "dtype": variable.dtype.str,
        # xarray reads the fill value as NaN, so any other than these would hide a stored 0.
        "fill_value": "NaN" if variable.dtype.kind == "f" else None,
        "order": "C",
        "filters": [VLenUTF8().get_config()] if variable.dtype == object else None,
        "compressor": {"id": _COMPRESSOR.codec_id, "level": _COMPRESSOR.level},
    }
