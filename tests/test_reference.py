"""The manual keeps up with the methods' names, and with the layout of their code."""

import re
from pathlib import Path

import pytest

from relstudy.estimators import KINDS, estimator_class

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("kind", KINDS)
def test_the_reference_names_every_setting_and_result(kind):
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.md"))
    estimator = estimator_class(kind)
    results = {quantity.name.removesuffix("_low").removesuffix("_high") for quantity in estimator.quantities}
    named = set(re.findall(r"`(\w+?)(?:_low|_high)?[` ]", text))
    assert {*estimator.model_fields, *results} - named == set()


def test_the_code_that_maintainers_are_sent_to_exists():
    text = (ROOT / "docs/maintainers/algorithms.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", text[text.index("|") :])
    folders = {path: ROOT if path.startswith("relstudy/") else ROOT / "relstudy/algorithms" for path in paths}
    assert paths
    assert [path for path, folder in folders.items() if not (folder / path).exists()] == []
