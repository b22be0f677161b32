"""The page `report.html` is one file that needs no network, with its figures beside it."""

import base64
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from relstudy.derived.life import governing
from relstudy.errors import RunError, remedy_for
from relstudy.plot.groups import all_groups
from relstudy.plot.text import visible
from relstudy.report import answers, choice, cut_sets, life, tables, updates
from relstudy.report.figures import Gallery, draw_all
from relstudy.report.files import FIGURES, PAGE, SIGNATURE, refuse_foreign, replace, write_figures
from relstudy.report.fits import fit_figures, fit_tables
from relstudy.report.influence import sensitivity_tables
from relstudy.report.risk import risks
from relstudy.report.risk_figures import risk_figures
from relstudy.report.statistics import is_described
from relstudy.report.statistics_page import statistics_figures, statistics_tables
from relstudy.report.target import targets
from relstudy.store.results import open_results, warnings_of

_MOST_STUDY = 200_000  # characters
_MOST_ANSWERS, _MOST_DESIGNS, _MOST_VARIABLES = 60, 12, 20
_WIDEST = 9  # inches of a figure that can still be read beside another


def write_report(folder: Path) -> tuple[Path, Gallery]:
    """Reports on the results in a run's folder, or in a `results.zarr`. Returns the page's path, and the figures."""
    tree = open_results(folder)
    folder = folder.resolve().parent if (folder / ".zgroup").exists() else folder
    groups = [group for group in all_groups(tree) if "pf" in group.data_vars]
    try:
        refuse_foreign(folder)
        chosen = [*risk_figures(tree, groups), *choice.choose(groups)]
        gallery = draw_all([*chosen, *statistics_figures(all_groups(tree)), *fit_figures(tree)])
        names = write_figures(folder, gallery.pictures)
        replace(folder / PAGE, _page(tree, groups, gallery, names).encode())
    except OSError as error:
        remedy = f"{remedy_for(error)}, or copy the results to another folder."
        raise RunError(f"Cannot write the report in {folder}: {error.strerror}. {remedy}") from None
    return folder / PAGE, gallery


def _page(tree: xr.DataTree, groups: list[xr.Dataset], gallery: Gallery, names: list[str]) -> str:
    """Returns the page's HTML. `groups` are the methods that have a failure probability."""
    attrs, target, every = tree.attrs, tree.attrs.get("target_beta"), all_groups(tree)
    labelled = {group.attrs["label"]: group for group in every}
    static = list(map(governing, groups))
    figures = [
        {
            "section": picture.choice.section,
            "title": picture.title,
            "wide": picture.inches > _WIDEST,
            "caption": picture.choice.caption,
            "file": f"{FIGURES}/{name}",
            "svg": base64.b64encode(picture.svg).decode(),
        }
        for picture, name in zip(gallery.pictures, names, strict=True)
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_shown
    )
    environment.filters["count"] = "{:,}".format
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        signature=SIGNATURE,
        title=attrs["title"] or attrs["study_file"] or "Reliability study",
        file=attrs["study_file"],
        counts=tables.status_counts(every),
        warnings=warnings_of(tree),
        troubles=list(tables.troubles(every)),
        target=None if target is None else f"{target:g}",
        targets=[] if "goal" in every[0].attrs else list(targets(static, target)),
        answer=answers.heading(labelled, target),
        life=life.heading(labelled, target),
        lives=list(life.lives(labelled, _MOST_ANSWERS)),
        risks=list(risks(labelled, _MOST_ANSWERS)),
        answers=list(answers.answers(labelled, _MOST_ANSWERS)),
        answer_values=list(answers.design_values(labelled, _MOST_DESIGNS, _MOST_VARIABLES)),
        updates=list(updates.in_full(labelled, _MOST_ANSWERS)),
        systems=list(cut_sets.in_full(labelled)),
        sections=[(section, list(own)) for section, own in groupby(figures, lambda figure: figure["section"])],
        notes=gallery.notes,
        fits=list(fit_tables(tree)),
        estimates=[*statistics_tables(every), *tables.estimates([group for group in every if not is_described(group)])],
        sensitivities=list(sensitivity_tables(groups)),
        design_points=[] if every[0].attrs.get("goal") == "design" else list(tables.design_points(static)),
        study=attrs["study"][:_MOST_STUDY].replace("\r\n", "\n"),
        study_is_cut=len(attrs["study"]) > _MOST_STUDY,
        overrides=attrs["overrides"],
        versions=attrs["versions"],
    )


def _shown(value: Any) -> Any:
    """Spells out a text's control characters. Markup, which only the template makes, passes as it is."""
    return visible(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
