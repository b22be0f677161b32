"""Draws the pictures in docs/figures, from the results that `make papers` leaves in RESULTS (default: results).

python -m benchmarks.figures [RESULTS]
"""

import io
import re
import sys
import tempfile
import tomllib
from pathlib import Path

from PIL import Image

import relstudy
from relstudy import plot
from relstudy.report.choice import Choice
from relstudy.report.figures import draw

ROOT = Path(__file__).parents[1]


def response(study, ax, **options):
    """Two panels in place of one and its legend."""
    ax.figure.set(layout_engine=None, size_inches=(9.5, 3.8))
    return plot.response(study, ax, **options)


def pictures(results):
    """Each picture's name, function, results and options."""
    with tempfile.TemporaryDirectory() as out:
        girder = relstudy.run(ROOT / "studies/bridge_girder.toml", f"{out}/girder", workers=0, quiet=True)
        study = re.search(r"```toml\n(.*?)```", (ROOT / "docs/reference/evidence.md").read_text("utf-8"), re.DOTALL)[1]
        beam = relstudy.run(relstudy.Study(**tomllib.loads(study)), f"{out}/beam", workers=0, quiet=True)
    yield "evidence", plot.before_and_after, beam, {}
    yield "girder", plot.period_pf, girder, {}

    tree = relstudy.open_results(results / "resistance_load")
    yield "importance-error", plot.standard_error, tree["importance"], {}
    yield "importance-convergence", plot.convergence, [tree["mc"], tree["importance"].sel(variance=2)], {}
    yield "directional-divisions", plot.setting, tree, {"x": "divisions"}
    yield "methods-cost", plot.efficiency, tree, {}

    tree = relstudy.open_results(results / "shear_building")
    yield "subset-1000", plot.exceedance, [tree["mc"], tree["subset_1000"]], {}
    yield "subset-crossover", plot.exceedance, [tree["mc"], tree["crossover"]], {}
    yield "building-response", response, ROOT / "studies/shear_building.toml", {}

    tree = relstudy.open_results(results / "bouc_wen").sel(case="weak")
    euler = tree["pam_euler_1000"]
    yield "pam-levels", plot.exceedance, [tree["mc"], tree["subset"], euler.sel(step=25), tree["pam_exact"]], {}
    yield "pam-error", plot.pam_error, [euler, tree["mc"]], {}
    yield "pam-variance", plot.pam_variance, euler.sel(step=[25, 100]), {}
    yield "bouc-wen-response", response, ROOT / "studies/bouc_wen.toml", {"at": {"case": "strong"}}


def main(results="results"):
    (folder := ROOT / "docs/figures").mkdir(exist_ok=True)
    for name, function, source, options in pictures(Path(results)):
        png = draw(Choice("", function, source, "", options=options), dpi=100).png
        # A palette makes the file a third of the size.
        Image.open(io.BytesIO(png)).convert("RGB").quantize(256).save(folder / f"{name}.png", optimize=True)
        print(f"docs/figures/{name}.png")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except relstudy.RunError as error:
        sys.exit(f"{error} `make papers` runs the studies.")
