"""A runtime is what a process holds of a model between calls. It is released with the model's bundle."""

import sys
import threading
import weakref
from collections.abc import Mapping
from typing import Any, cast

from relstudy.bundle import Bundle
from relstudy.errors import CellError
from relstudy.models.python import calling, loading
from relstudy.models.python.host import Died, Host
from relstudy.models.python.signature import Signature
from relstudy.models.scratch import Scratch
from relstudy.problem import Outputs, Values


class Runtime:
    def __init__(self, recipe: loading.Recipe, content: Mapping[str, bytes]) -> None:
        self.caller: calling.Caller | None = None
        """This calls the function, if it runs in this process."""
        self.probed = False
        """If true, the function has shown that it keeps a batch's samples apart."""
        self._recipe, self._content = recipe, content
        self._loading = threading.Lock()
        self._scratch: Scratch | None = None
        self._idle: list[Host] = []

    def evaluate(self, values: Values, n: int, vectorized: bool) -> Outputs:
        if self.caller is None and loading.REFUSAL in self._content:
            raise CellError(self._content[loading.REFUSAL].decode())
        if self.caller is None and self._recipe.hosted:
            return cast(Outputs, self._ask_host(values, n, vectorized))
        return self._local().evaluate(values, n, vectorized)

    def signature(self) -> Signature:
        if self._recipe.hosted:
            return cast(Signature, self._ask_host())
        return Signature.of_function(self._local().function)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        if self._scratch is not None:
            sys.modules.pop(loading.module_name(self._scratch.path), None)
            self._scratch.close()

    def _local(self) -> calling.Caller:
        with self._loading:
            if self.caller is None:
                if self._scratch is None:
                    self._scratch = Scratch()
                    self._recipe.unpack(self._content, self._scratch.path)
                self.caller = self._recipe.load(self._scratch.path)
            return self.caller

    def _ask_host(self, *request: Any) -> Any:
        """Returns the answer of an idle host, or of a new one. With no request, it returns the function's signature."""
        for _ in range(2):  # once more, since something other than the model may have ended the first
            host = None
            try:
                with self._loading:
                    host = self._idle.pop() if self._idle else None
                host = host or Host(self._recipe, self._content)
                answer = host.ask(*request) if request else host.signature
                self._idle.append(host)
                host = None
                return answer
            except Died as death:
                ended = str(death)
            finally:
                if host is not None:
                    host.close()
        remedy = "Look for a crash in compiled code, or lower batch under [model] if it ran out of memory."
        raise CellError(f"The model crashed its process, which {ended}. {remedy}")


_runtimes: weakref.WeakKeyDictionary[Bundle, dict[loading.Recipe, Runtime]] = weakref.WeakKeyDictionary()
_creating = threading.Lock()


def runtime(recipe: loading.Recipe, bundle: Bundle) -> Runtime:
    with _creating:
        known = _runtimes.setdefault(bundle, {})
        if recipe not in known:
            known[recipe] = Runtime(recipe, bundle.files)
            weakref.finalize(bundle, known[recipe].close)
        return known[recipe]
