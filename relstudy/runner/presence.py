"""A run keeps its note up to date, and interrupts itself when asked to. So `stop` never has to signal a process."""

import _thread
import signal
import sys
import threading
import time
from pathlib import Path
from types import TracebackType

from relstudy.store.activity import BEAT_SECONDS, Activity

_LOOK_SECONDS = 0.25


class Presence:
    """This context lasts while the run holds its folder. It has a thread, since a serial run may be in a long call."""

    def __init__(self, folder: Path, total: int) -> None:
        self.activity = Activity(total=total)
        self._folder = folder
        self._must_stop = False
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._attend, name="relstudy-presence", daemon=True)
        in_main = threading.current_thread() is threading.main_thread()
        signals = (signal.SIGINT, signal.SIGTERM) if in_main else ()
        self._signal = next((each for each in signals if signal.getsignal(each) is signal.default_int_handler), None)

    def __enter__(self) -> "Presence":
        self.activity.write(self._folder)
        self._thread.start()
        return self

    def _attend(self) -> None:
        while not self._over.wait(_LOOK_SECONDS):
            if abs(time.time() - self.activity.updated) >= BEAT_SECONDS:
                self.activity.write(self._folder)
            if not self.activity.is_asked_to_stop(self._folder):
                continue
            if self._signal is None:
                self._must_stop = True
            elif sys.platform == "win32":
                _thread.interrupt_main(self._signal)
            else:  # only a real signal ends a wait
                signal.pthread_kill(threading.main_thread().ident or 0, self._signal)

    def check(self) -> None:
        """Interrupts a run that no signal can reach, as in a thread."""
        if self._must_stop:
            raise KeyboardInterrupt

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._over.set()
        self._thread.join()
        ending = "finished" if error is None else "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        self.activity.ending = ending
        self.activity.message = str(error) or type(error).__name__ if ending == "failed" else ""
        for _ in range(10):  # on Windows a reader is in the way
            if self.activity.write(self._folder):
                break
            time.sleep(0.05)
