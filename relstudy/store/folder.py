"""Only one run at a time may write to an output folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import Timeout

from relstudy.errors import RunError, UsageError, is_full
from relstudy.store import JOURNAL, lock
from relstudy.store.journal import Journal, cannot_write
from relstudy.store.results import refuse_foreign
from relstudy.system.console import tell


@contextmanager
def claim(folder: Path, *, forget_invalid: bool = False) -> Iterator[Journal]:
    """Locks the folder and opens its journal. The system drops the lock when the process dies, however it does."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not lock.take(folder, stack):
                tell(f"The disk of {folder} has no locks. Take care not to start two runs in it at the same moment.")
            refuse_foreign(folder)
            journal = Journal(folder / JOURNAL, forget_invalid=forget_invalid)
        except Timeout:
            raise RunError(
                f"Another run is using {folder}. Wait for it to end, or choose another --out folder."
            ) from None
        except OSError as error:
            if is_full(error):
                raise cannot_write(folder, error) from None
            raise UsageError(
                f"Cannot keep results in {folder}: {error.strerror}. Choose another --out folder."
            ) from None
        stack.callback(journal.close)
        yield journal
