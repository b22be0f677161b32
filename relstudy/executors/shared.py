"""Several threads may need the same change to the whole process at once, so they share one context."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class SharedContext:
    """The first user enters the context, and the last to leave undoes it."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._users = 0
        self._entered = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                # threadpoolctl lets only the thread that set a limit lift it, so one thread does both.
                owner = self._entered.enter_context(ThreadPoolExecutor(1))
                stack = ExitStack()
                owner.submit(lambda: stack.enter_context(self._context())).result()
                self._entered.callback(lambda: owner.submit(stack.close).result())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._entered.close()
