#!/bin/bash
# Puts Windows' Python with relstudy's dependencies into a folder, for wine. It needs micromamba, uv and GNU ld.
set -eu
folder=$1
micromamba create --quiet --yes --prefix "$folder" --platform win-64 --channel conda-forge python=3.11
uv pip install --quiet --python "$(command -v python3)" --python-platform x86_64-pc-windows-msvc --python-version 3.11 \
    --target "$folder/Lib/site-packages" --requirements "$(dirname "$0")/../../pyproject.toml"

# Wheels built with Rust need ProcessPrng, which wine 8 has only under its older name.
printf '%s\n' 'LIBRARY bcryptprimitives.dll' EXPORTS 'ProcessPrng = advapi32.SystemFunction036' >"$folder/prng.def"
ld -m i386pep --shared --entry 0 --output "$folder/bcryptprimitives.dll" "$folder/prng.def"

# dask calibrates its clock by the ticks of Windows', 64 a second, and never finishes with wine's finer ones.
cat >"$folder/Lib/site-packages/sitecustomize.py" <<'END'
import time

time.time = lambda fine=time.time: int(fine() * 64) / 64
END
