"""The formula language has its own parser and its own evaluator, so a formula can never run code."""

from relstudy.formula.formula import Formula, definitions_behind, in_order, inputs_behind, names_in, parse
from relstudy.formula.tokens import check_name

__all__ = ["Formula", "check_name", "definitions_behind", "in_order", "inputs_behind", "names_in", "parse"]
