"""These slips show in a study's tables, without any formula being tried."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from relstudy.errors import Slip
from relstudy.study import schema
from relstudy.study.checking import leaves

TO_THE_TOP = "A setting of the whole study belongs at the top, above the first [table]."


def is_misplaced(key: str) -> bool:
    """Says whether this is a key of the study's top, under a table where it does not have that meaning."""
    table, _, name = key.rpartition(".")
    own = name == "replicates" and re.fullmatch(r"methods\.[^.]+", table)
    return bool(table) and name in schema.Header.model_fields and not own


def misplaced(tables: Mapping[str, Any], names: Mapping[str, str], used: Collection[str]) -> Iterator[Slip]:
    """TOML puts a key into the last table above it. `names` gives the table of each parameter."""
    keys = [f"{table}.{name}" for name, table in names.items() if name != "title"]
    keys += [key for key, _ in leaves(tables, ["parameters", "sweep", "cases"])]
    for key in filter(is_misplaced, dict.fromkeys(keys)):
        if (name := key.rpartition(".")[2]) not in used:
            yield Slip(f"does not set the study's {name}, and no formula uses it", TO_THE_TOP, key)
