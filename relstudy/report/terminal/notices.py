"""This module writes what follows the tables: every distinct warning, and the commands that come next."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import xarray as xr

from relstudy.derived.estimates import APPROXIMATE, PENDING, RANK, TARGET_MISSED
from relstudy.report.concerns import Concern, concerns
from relstudy.report.terminal.layout import Window
from relstudy.store.results import warnings_of
from relstudy.system.console import command_line

_LONGEST_PLACES = 100  # characters, beyond which only the first is named
_MOST_CONCERNS = 100  # since a solver's errors may differ in every cell


def warnings(window: Window, tree: xr.DataTree, groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    found = list(concerns(list(groups.values())))
    texts = [*warnings_of(tree), *map(_said, found[:_MOST_CONCERNS]), *_approximations(groups, found)]
    if more := len(found[_MOST_CONCERNS:]):
        texts.append(f"There are {more:,} more messages, which the column `message` of the CSV holds.")
    for text in texts:
        yield from window.hanging(text)


def _said(concern: Concern) -> str:
    share = f"{concern.estimates:,} of {concern.total:,} " * (concern.total > 1)
    where = concern.where
    if len(where) > _LONGEST_PLACES and concern.estimates > 1:
        where = f"At {concern.places.partition('; ')[0]}, and alike in {concern.estimates - 1:,} more."
    text = f"{concern.method} ({share}{concern.status}): {concern.text} {where}"
    return text if concern.status == "pending" else f"warning: {text}"


def _approximations(groups: Mapping[str, xr.Dataset], found: list[Concern]) -> Iterator[str]:
    """Why a method is approximate is worth saying only if no method with an interval stands beside it."""
    if not any((group[RANK].values >= TARGET_MISSED).any() for group in groups.values() if "pf" in group.data_vars):
        said = {concern.text for concern in found}
        for label, group in groups.items():
            messages = group["message"].values[group[RANK].values == APPROXIMATE].tolist()
            if text := min(messages, key=len, default=""):
                for own in said:
                    text = text.replace(own, "").strip()
                said.add(text)
                yield from [f"{label} is approximate: {text}"] * bool(text)


def next_commands(
    window: Window, groups: Mapping[str, xr.Dataset], folder: Path, *, brief: bool, is_cut: bool
) -> Iterator[str]:
    """A command is never wrapped, so that it can be copied."""
    commands = {"For the report and the workbook:": command_line("relstudy", "report", folder)}
    if brief:
        commands["For the tables:"] = command_line("relstudy", "show", folder)
    if is_cut:
        commands["For every row:"] = command_line("relstudy", "show", folder, "--csv")
    if any((group[RANK].values == PENDING).any() for group in groups.values()):
        commands = {"To see whether the run goes on:": command_line("relstudy", "status", folder), **commands}
    widest = max(map(len, commands))
    beside = all(widest + 1 + len(command) <= window.width for command in commands.values())
    for purpose, command in commands.items():
        yield from [f"{purpose:{widest}} {command}"] if beside else [purpose, f"  {command}"]
