"""Several generators advance side by side, so that what they all ask for goes out in one round."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

from relstudy.design.trials import Searching
from relstudy.plan import T


def in_lockstep(
    generators: Sequence[Generator[Any, Any, T]], answer: Callable[[dict[int, Any]], Searching[dict[int, Any]]]
) -> Searching[list[T]]:
    """Returns what each generator does. `answer` turns what they yield into their replies, both by their position."""
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(generators)))
    while replies:
        asked = {}
        for at, reply in replies.items():
            try:
                asked[at] = generators[at].send(reply)
            except StopIteration as stop:
                results[at] = stop.value
        replies = yield from answer(asked)
    return [results[at] for at in range(len(generators))]
