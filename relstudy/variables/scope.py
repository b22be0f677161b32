"""A variable's table needs more of its point than the values of formulas."""

from typing import Protocol

from relstudy.settings import Scope


class VariableScope(Scope, Protocol):
    def is_variable(self, name: str) -> bool: ...

    def formula_of(self, name: str) -> str | None:
        """Returns the formula that defines a parameter, if one does."""
