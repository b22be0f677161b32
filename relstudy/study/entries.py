"""This module reads one entry of `[variables]` at a point."""

from collections.abc import Mapping
from typing import Any

from relstudy.errors import Mistake, under
from relstudy.settings import to_number
from relstudy.study import checking
from relstudy.variables.entry import ConditionalEntry, VariableEntry, with_stand_ins
from relstudy.variables.fields.settings import FieldSettings
from relstudy.variables.scope import VariableScope


def read_entry(table: Any, scope: VariableScope) -> VariableEntry:
    if not isinstance(table, Mapping):
        return checking.validated(VariableEntry, table, scope)
    stand_ins = with_stand_ins(table, scope)
    given = dict(stand_ins or table)
    if table.get("field") is not None:
        with under("field"):
            field = given["field"] = checking.validated(FieldSettings, table["field"], scope)
        if given.setdefault("size", count := len(field.at[0])) != count and to_number(given["size"], scope) != count:
            raise Mistake(f"must be the number of the field's places, which is {count}", "Remove it.", "size")
    entry = checking.validated(ConditionalEntry if stand_ins else VariableEntry, given, scope)
    entry.finish(table, scope)
    return entry
