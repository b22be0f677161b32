"""This module writes numbers and users' text as figures and tables show them."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from relstudy.errors import printable

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, digits: int = 3, as_power: bool = False) -> str:
    """Writes a number like 0.25 or 1.02×10⁻⁵."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    rounded = float(f"{value:.{digits}g}")
    if value == 0 or (1 <= abs(rounded) < 10 if as_power else 0.01 <= abs(rounded) < 10 ** max(digits, 5)):
        return f"{rounded + 0.0:.12g}".replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.12g}×".removeprefix("1×").replace("-", "−")
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"


def percent(probability: float) -> str:
    return f"{100 * probability:.10g}%"


def label(value: Any) -> str:
    """Writes a coordinate's value on one line."""
    return f"{value:.12g}" if isinstance(value, float) else visible(" ".join(str(value).split()))


def measured(value: str, unit: str) -> str:
    """Writes a value with its unit. A dash or a 1 says that there is none, and is left out."""
    return value if unit in ("", "-", "–", "1") else f"{value}{unit}" if unit in ("°", "%") else f"{value} {unit}"


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def visible(text: str) -> str:
    """Spells out the characters that HTML and SVG cannot hold, but keeps line ends and tabs."""
    return re.sub("[^\n\t]+", lambda run: printable(run[0]), re.sub("[\ud800-\udfff\ufffe\uffff]", "\ufffd", text))


def shortened(text: str, most: int) -> str:
    """Cuts out the middle, since labels often differ only at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def literal(text: str, width: int = 60, lines: int = 1) -> str:
    """Returns text that fits a figure, and that matplotlib will not read as mathematics."""
    text = shortened(label(text), width * lines)
    # Wrapping must not part a name from its value.
    wrapped = textwrap.fill(text.replace(" = ", "\0=\0"), width, break_on_hyphens=False)
    return wrapped.replace("\0", " ").replace("$", r"\$")
