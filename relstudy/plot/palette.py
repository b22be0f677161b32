"""Curves are told apart by these colours and dashes, whose number limits how many one figure can hold."""

from typing import Any

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#661100", "#888888")
"""This is Okabe and Ito's palette for colour-blind readers, with a dark brown and a grey for its yellow and black."""
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.6)), (0, (1, 1.3)), (0, (5, 1.3, 1, 1.3)))
