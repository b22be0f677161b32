"""A run keeps a note in its folder of how far it is, or how it ended, for any machine that sees the folder."""

import json
import os
import socket
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from relstudy.system.writing import write_whole

_NOTE, _STOP = ".relstudy-run", ".relstudy-stop"
BEAT_SECONDS = 2.0
"""A run writes its note this often."""


@dataclass
class Activity:
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    """No other run has this name, whereas the number of a process is used again."""
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    started: float = field(default_factory=time.time)
    updated: float = 0.0
    done: int = 0
    total: int = 0
    errors: int = 0
    seconds_left: float | None = None
    ending: str = ""
    """This is "finished", "interrupted" or "failed". It is empty while the run lasts, and if it was killed."""
    message: str = ""
    """This is why the run failed, or else the last thing that it had to tell."""

    @classmethod
    def read(cls, folder: Path) -> "Activity | None":
        try:
            return cls(**json.loads((folder / _NOTE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, folder: Path) -> bool:
        """Says whether the note could be written. No run ends for the lack of one."""
        self.updated = time.time()
        try:
            write_whole(folder / _NOTE, json.dumps(asdict(self)).encode())
        except OSError:
            return False
        return True

    def ask_to_stop(self, folder: Path) -> None:
        (folder / _STOP).write_text(self.name)

    def is_asked_to_stop(self, folder: Path) -> bool:
        with suppress(OSError):
            if (folder / _STOP).read_bytes() == self.name.encode():
                with suppress(OSError):
                    (folder / _STOP).unlink()
                return True
        return False
