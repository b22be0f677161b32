"""A bundle holds a user's files, and is named by their content so that workers need no shared disk."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakValueDictionary

from relstudy.keys import digest

_alive: WeakValueDictionary[str, "Bundle"] = WeakValueDictionary()


class Bundle:
    """A bundle holds files by relative POSIX path.

    A bundle pickles as its name alone. The executor sends the files once to each worker that lacks them, and keeps a
    `Bundle` alive there, which `find` then returns.
    """

    name: str
    files: Mapping[str, bytes]

    def __new__(cls, files: Mapping[str, bytes]) -> "Bundle":
        bundle = super().__new__(cls)
        bundle.files = dict(files)
        bundle.name = digest(bundle.files).hex()
        return _alive.setdefault(bundle.name, bundle)

    def __reduce__(self) -> tuple[Any, ...]:
        return find, (self.name,)


def find(name: str) -> Bundle:
    """Returns the bundle of that name in this process. Raises `KeyError` if there is none."""
    return _alive[name]
