"""A file that others may be reading is written under another name, and then moved into its place."""

import secrets
from pathlib import Path

from relstudy.system.windows import insist


def write_whole(path: Path, content: bytes, seconds: float = 0.0) -> None:
    """A reader sees the old file or the new one, never a part. On Windows it waits up to `seconds` for a reader."""
    draft = path.with_name(f".relstudy-{secrets.token_hex(8)}")
    try:
        draft.write_bytes(content)
        insist(lambda: draft.replace(path), seconds)
    finally:
        draft.unlink(missing_ok=True)
