"""The page `report.html` is one file that needs no network, with its figures beside it."""

import base64
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from relstudy.derived.life import governing
from relstudy.errors import RunError, remedy_for
from relstudy.plot.groups import all_groups
from relstudy.plot.text import shortened, visible
from relstudy.report import choice, cut_sets, updates
from relstudy.report.designs import ShownDesign, shown_designs
from relstudy.report.figures import Gallery, draw_all
from relstudy.report.files import FIGURES, PAGE, SIGNATURE, refuse_foreign, replace, write_figures
from relstudy.report.judgement import Judgement, judgements
from relstudy.report.page import layout, reproduce, result
from relstudy.report.page.blocks import Illustration, PageBlock, Paragraph, Section, Signatures, Subheading, section
from relstudy.report.page.design_points import design_points
from relstudy.report.page.estimates import estimates
from relstudy.report.page.fits import fit_figures, fit_tables
from relstudy.report.page.influence import sensitivity_tables
from relstudy.report.page.limit_state import limit_state
from relstudy.report.page.methods import methods
from relstudy.report.page.outputs import statistics_figures, statistics_tables
from relstudy.report.page.parameters import parameters
from relstudy.report.page.risk_figures import risk_figures
from relstudy.report.page.variables import variables
from relstudy.report.statistics import is_described
from relstudy.report.target import targets
from relstudy.store.labels import labels_of
from relstudy.store.results import open_results
from relstudy.study.inputs import inputs_of, tables_of


def write_report(folder: Path) -> tuple[Path, Gallery]:
    """Reports on the results in a run's folder, or in a `results.zarr`. Returns the page's path, and the figures."""
    tree = open_results(folder)
    folder = folder.resolve().parent if (folder / ".zgroup").exists() else folder
    every, judged = all_groups(tree), judgements(tree)
    groups, designs = [group for group in every if "pf" in group.data_vars], list(shown_designs(judged))
    try:
        refuse_foreign(folder)
        chosen = [*risk_figures(tree, groups), *choice.choose(groups, designs)]
        gallery = draw_all([*chosen, *statistics_figures(every), *fit_figures(tree)])
        figures = list(_figures(gallery, write_figures(folder, gallery.pictures)))
        replace(folder / PAGE, rendered(tree, sections(tree, judged, designs, figures)).encode())
    except OSError as error:
        remedy = f"{remedy_for(error)}, or copy the results to another folder."
        raise RunError(f"Cannot write the report in {folder}: {error.strerror}. {remedy}") from None
    return folder / PAGE, gallery


def sections(
    tree: xr.DataTree, judged: Sequence[Judgement], designs: Sequence[ShownDesign], figures: Sequence[PageBlock]
) -> list[Section]:
    """Returns the sections in the order in which a checker needs them."""
    groups, labels = all_groups(tree), labels_of(tree)
    tables, inputs, warnings = tables_of(tree.attrs), inputs_of(tree.attrs), result.warnings(tree, groups)
    given = [*variables(tables, inputs, labels), *fit_tables(tree), *parameters(tables, inputs, groups[0], labels)]
    units = {group.attrs["label"]: labels_of(group).response_unit for group in groups}
    return [
        *section("result", "Result", result.result(judged, groups, len(warnings))),
        *section("warnings", "Warnings", warnings or [Paragraph("The study and its estimates gave no warning.")]),
        *section("inputs", "Inputs", given),
        *section("limit-state", "Limit state", limit_state(tables, labels, units)),
        *section("methods", "Methods", methods(tables, groups)),
        *section("design-values", "Design values and partial factors", design_points(designs)),
        *section("figures", "Figures", figures),
        *section("estimates", "Results in detail", _details(groups, tree.attrs.get("target_beta"))),
        *section("reproduce", "How to reproduce this", reproduce.reproduce(tree.attrs, tables)),
        *section("signatures", "Signatures", [Signatures(labels.author)]),
        *section("study", "Appendix: the study", reproduce.appendix(tree.attrs)),
    ]


def _details(every: Sequence[xr.Dataset], target: float | None) -> Iterator[PageBlock]:
    groups = [group for group in every if "pf" in group.data_vars]
    labelled = {group.attrs["label"]: group for group in every}
    parts: dict[str, list[Any]] = {
        "Where each method reaches the target": (
            [] if "goal" in every[0].attrs else list(targets(list(map(governing, groups)), target))
        ),
        "What the evidence says": list(updates.in_full(labelled, result.MOST_ANSWERS)),
        "How the system fails": list(cut_sets.in_full(labelled)),
        "Sensitivities": list(sensitivity_tables(groups)),
        "Statistics of the outputs": list(statistics_tables(every)),
        "Estimates": list(estimates([group for group in every if not is_described(group)])),
    }
    for title, blocks in parts.items():
        yield from [Subheading(title), *blocks] if blocks else ()


def _figures(gallery: Gallery, names: Sequence[str]) -> Iterator[PageBlock]:
    for title, own in groupby(zip(gallery.pictures, names, strict=True), lambda pair: pair[0].choice.section):
        yield Subheading(title)
        for picture, name in own:
            svg = base64.b64encode(picture.svg).decode()
            yield Illustration(picture.title, picture.choice.caption, f"{FIGURES}/{name}.png", svg)
    yield from (Paragraph(note, quiet=True) for note in gallery.notes)


def rendered(tree: xr.DataTree, parts: Sequence[Section]) -> str:
    """Returns the page's HTML."""
    attrs, labels = tree.attrs, labels_of(tree)
    title = attrs["title"] or attrs["study_file"] or "Reliability study"
    about = {
        "Project": labels.project,
        "Author": labels.author,
        "Date": labels.date or attrs.get("written", ""),
        "Study": attrs["study_file"],
        "Program": f"relstudy {attrs['relstudy_version']}",
    }
    responses = {labels_of(node).response_unit for node in tree.children.values() if "response" in node.attrs}

    def unit(name: str) -> str:
        return labels.unit(name) or (next(iter(responses)) if name == "threshold" and len(responses) == 1 else "")

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_shown
    )
    environment.filters.update(prose=layout.prose, laid_out=partial(layout.laid_out, unit=unit))
    environment.filters["kind"] = lambda block: type(block).__name__
    template, style = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.css"))
    # In a style sheet, only an escape for each character keeps a user's text from ending its string.
    footer = "".join(f"\\{ord(letter):06x}" for letter in shortened(visible(" ".join(title.split())), 90))
    return environment.from_string(template).render(
        signature=SIGNATURE, style=style, footer=footer, title=title, about=about, sections=parts
    )


def _shown(value: Any) -> Any:
    """Spells out a text's control characters. Markup, which only this package makes, passes as it is."""
    return visible(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
