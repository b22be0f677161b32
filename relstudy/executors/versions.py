"""This module checks that a worker would give the same bits as the client.

dask's own check ignores scipy, numba and relstudy.
"""

import hashlib
import os
import platform
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from relstudy.system.threads import libraries

_PACKAGES = ("relstudy", "numpy", "scipy", "numba", "llvmlite")
_MISSING = "missing"


def describe(local: bool = False) -> dict[str, str]:
    """Describes this process in plain strings that any version can read. A `local` one shares the processor."""
    return {
        "Python": "{}.{}".format(*sys.version_info),
        **{name: _version(name) for name in _PACKAGES},
        "source": _source_hash(),
        "processor": "" if local else _processor(),
    }


def _processor() -> str:
    """Names what else decides the last bits: the maths library, and the kernels of NumPy, BLAS and numba."""
    from llvmlite.binding import get_host_cpu_name

    compiler = f"numba for {os.environ.get('NUMBA_CPU_NAME') or get_host_cpu_name()}"
    vector_units = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", [])
    blas = sorted({f"BLAS for {each['architecture']}" for each in libraries().info() if each.get("architecture")})
    parts = [platform.system(), platform.machine(), " ".join(platform.libc_ver()), " ".join(vector_units), *blas]
    return ", ".join(filter(str.strip, [*parts, compiler]))


def _version(package: str) -> str:
    """Returns the loaded module's version if there is one, since an upgrade does not change a running process."""
    try:
        return str(getattr(sys.modules.get(package), "__version__", None) or metadata.version(package))
    except metadata.PackageNotFoundError:
        return _MISSING


@cache
def _source_hash() -> str:
    """Tells apart two checkouts that carry the same release number. Only an installed copy holds the studies."""
    root = Path(__file__).parents[1]
    files = sorted((path.relative_to(root).as_posix(), path) for path in root.rglob("*.py"))
    texts = [(name, path.read_text(encoding="utf-8")) for name, path in files if not name.startswith("studies/")]
    return hashlib.sha256(ascii(texts).encode()).hexdigest()[:8]


def objection(here: dict[str, str], there: dict[str, str], *, same_files: bool) -> str:
    """Says why the worker that `there` describes cannot be used, with the remedy. The text is empty if it can."""
    if differing := [name for name in ("Python", *_PACKAGES) if there.get(name) != here[name]]:
        causes = ", ".join(f"{name} is {there.get(name, _MISSING)} there and {here[name]} here" for name in differing)
        wanted = " ".join(f"Python {here[name]}" if name == "Python" else f"{name}=={here[name]}" for name in differing)
        return f"{causes}. Install {wanted} on the worker and restart it."
    if not same_files and there.get("source") != here["source"]:
        return (
            f"its relstudy has other source code (hash {there.get('source')} there and {here['source']} here). "
            "Install this copy of relstudy on the worker and restart it; with compose, rebuild the image."
        )
    return ""


def pins() -> list[str]:
    """Returns the requirements for pip that give a worker this process's libraries."""
    return [f"{name}=={_version(name)}" for name in (*_PACKAGES, "dask", "distributed") if name != "relstudy"]


if __name__ == "__main__":  # prints a .env file for docker compose
    print(f"RELSTUDY_BASE_IMAGE=python:{describe()['Python']}-slim")
    print(f'RELSTUDY_PINS="{" ".join(pins())}"')
