import importlib
import json
import pkgutil
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import relstudy
from relstudy.settings import Settings
from relstudy.study import labels, schema
from relstudy.study.json_schema import study_schema
from tests.running import STUDY_TEXT, command

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def validator():
    Draft7Validator.check_schema(whole := study_schema())
    return Draft7Validator(whole)


def changed(old, new):
    assert old in STUDY_TEXT
    return tomllib.loads(STUDY_TEXT.replace(old, new, 1))


def test_the_committed_schema_is_current():
    committed = json.loads((ROOT / "docs/study.schema.json").read_text("utf-8"))
    assert json.loads(command("schema").stdout) == committed, "Run: relstudy schema > docs/study.schema.json"


def tables_in(part):
    """Yields the keys of each table that a schema describes."""
    if isinstance(part, dict):
        yield set(part.get("properties", ()))
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        yield from tables_in(inner)


def settings_below(cls):
    for child in cls.__subclasses__():
        yield from [child] * child.__module__.startswith("relstudy.")
        yield from settings_below(child)


def test_every_key_that_a_study_can_have_is_in_the_schema():
    """Each table is read by settings that refuse other keys. This finds all of those in the source."""
    for module in pkgutil.walk_packages(relstudy.__path__, "relstudy."):
        source = Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
        if re.search(r"^class \w+\(.*(Settings|Table|Estimator|File|Equations)", source, re.MULTILINE):
            importlib.import_module(module.name)
    described = list(tables_in(whole := study_schema()))
    keys = {cls: {field.alias or name for name, field in cls.model_fields.items()} for cls in settings_below(Settings)}
    assert len(keys) > 50
    assert [cls for cls, own in keys.items() if not any(own <= table for table in described)] == []
    assert set(whole["properties"]) == {*schema.Header.model_fields, *schema.TABLES, *labels.TABLES}


def test_every_shipped_and_documented_study_is_valid(validator):
    texts = [path.read_text("utf-8") for path in [*ROOT.glob("studies/*.toml"), ROOT / "relstudy/study/template.toml"]]
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        blocks = re.findall(r"^```toml\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
        texts += [block for block in blocks if "[model" in block and "[methods" in block]
    assert len(texts) > 10
    for text in texts:
        validator.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1e4", '[100, "load*100"]'),
        ("1e4", "{ start = 100, stop = 1e4, num = 3, log = true }"),
        ("samples = 1e4", 'kind = "subset"\nsampler = ["mmh", "conditional"]\nshift = { R = [-1, 0] }'),
        ("[methods.mc]", "[methods.importance]\noffset = { R = { start = -1, stop = 1, step = 1 } }"),
        ("[methods.mc]", '[methods.any]\nkind = "mc"\nresponse = "S"\nthreshold = { low = 8 }'),
        ("[methods.mc]\nsamples = 1e4", ""),
        ('"normal"', '"Log-Normal"'),
        ("[sweep]", '[report]\nproject = 4711\nauthor = "A"\ndate = "May"\n[units]\nR = "kN"\n[sweep]'),
        ("[sweep]", '[descriptions]\nR = "Resistance"\n[sweep]'),
        ('"R - S"', '{ a = "R - S", b = 1 }\nsystem = "series"'),
    ],
)
def test_what_relstudy_takes_is_valid(validator, old, new):
    relstudy.Study(**(tables := changed(old, new)))
    validator.validate(tables)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("title", "titel"),
        ("title", 'seed = "one"\ntitle'),
        ("[sweep]", "[sweeps]"),
        ("[sweep]", '[report]\nautor = "A"\n[sweep]'),
        ("[sweep]", "[units]\nR = 1\n[sweep]"),
        ("[6, 7]", "6"),
        ("[6, 7]", "[]"),
        ("[6, 7]", "{ start = 6, stop = 7 }"),
        ("[6, 7]", "{ start = 6, end = 7, num = 2 }"),
        ("sd = 1", "std = 1"),
        ("sd = 1", "sd = true"),
        ('dist = "normal", ', ""),
        ('"normal"', '"lognormall"'),
        ('g = "R - S"', 'g = "R - S"\ninvalid = "ignore"'),
        ('g = "R - S"', 'g = "R - S"\ntimeout = 5'),
        ('g = "R - S"', 'command = "solver in.txt"'),
        ('g = "R - S"', 'command = ["solver"]\npython = "model.py:g"'),
        ("[methods.mc]", '[correlation]\npairs = [["R", "S"]]\n[methods.mc]'),
        ("samples", "sample"),
        ("samples = 1e4", "samples = 1e4\nvariance = 2"),
        ("[methods.mc]", "[methods.monte_carlo]"),
        ("[methods.mc]", '[methods.mc]\nkind = "form"'),
        ("[methods.mc]", '[methods.subset]\nsampler = ["mmh", "gibbs"]'),
    ],
)
def test_typical_mistakes_are_not(validator, old, new):
    with pytest.raises(relstudy.StudyError):
        relstudy.Study(**(tables := changed(old, new)))
    assert not validator.is_valid(tables)
