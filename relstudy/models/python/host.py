"""A host is a Python process that serves one model.

The working folder, `sys.path` and `sys.modules` belong to a whole process. A model that reads data by relative paths,
or imports the files beside it, needs its own of each: a worker's other threads may be running another study, whose
helper.py is a different one. In its own process the model behaves just as it does when run as a script.
"""

import os
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path
from subprocess import PIPE
from typing import Any

from relstudy.errors import CellError
from relstudy.models.python import loading, signature
from relstudy.models.scratch import Scratch, awaiting, ending
from relstudy.system.child import ONE_THREAD, python_command, send, take_pipes


class Died(Exception):
    """The process is gone. The text says how it ended."""


class Host:
    """The parent talks to the host process through this handle, from one thread at a time."""

    def __init__(self, recipe: loading.Recipe, content: Mapping[str, bytes]) -> None:
        self._scratch = Scratch()
        try:
            recipe.unpack(content, self._scratch.path)
            self._process = self._scratch.start(
                python_command(serve),
                cwd=self._scratch.path / recipe.folder,
                env={**os.environ, **ONE_THREAD},
                stdin=PIPE,
                stdout=PIPE,
            )
            self.signature: signature.Signature = self.ask(recipe, self._scratch.path)
        except BaseException:
            self.close()
            raise

    def ask(self, *request: Any) -> Any:
        process = self._process
        assert process.stdout is not None
        try:
            with awaiting(process):
                send(request, process.stdin)
                answer = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise Died(ending(process.wait())) from None
        if isinstance(answer, CellError):
            raise answer
        return answer

    def close(self) -> None:
        self._scratch.close()


def serve() -> None:
    """Runs in the host process. It loads the function, then evaluates batches until it is ended."""
    requests, answers = take_pipes()
    sys.stdout = sys.stderr
    del sys.argv[1:]
    recipe: loading.Recipe
    place: Path
    recipe, place = pickle.load(requests)
    try:
        caller = recipe.load(place)
    except CellError as error:
        send(error, answers)
        return
    send(signature.Signature.of_function(caller.function), answers)
    while requests.peek(1):
        try:
            send(caller.evaluate(*pickle.load(requests)), answers)
        except CellError as error:
            send(error, answers)
