"""The fused path gives what the plain one gives on the same draws, and only the study decides where it is taken."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from relstudy.algorithms import drawing
from relstudy.algorithms.counting import CountFailures
from relstudy.algorithms.mixture import Mixture
from relstudy.algorithms.weights import ImportanceSampler
from relstudy.fused import Parts
from relstudy.models import fused
from relstudy.models.fused import formulas, maps
from relstudy.plan import Blocks, Schedule
from relstudy.problem import Meter
from relstudy.streams import Stream
from relstudy.study import cell_maker
from relstudy.system import kernel_cache
from tests import harness, running
from tests.problems import variable

STREAM, LATE = Stream.named("fused"), 10**6
NORMALS = {name: variable("normal", mean, 1) for name, mean in zip("abc", (3, 1, 0), strict=True)}
FAMILIES = [
    *(variable(dist, 0.6, 0.1) for dist in ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet")),
    *(variable(dist, 0.6, 0.1) for dist in ("gamma", "exponential", "uniform")),
    variable("beta", 0.6, 0.1) | {"lower": 0, "upper": 1},
    variable("lognormal", 0.6, 0.3) | {"lower": 0.4, "upper": 2},
    {"dist": "triangular", "lower": 0, "mode": 0.2, "upper": 1},
]


@pytest.fixture
def compiling(monkeypatch):
    """Sets whether formulas are compiled at once or never."""

    def choose(at_once):
        fused._tables.cache_clear()
        monkeypatch.setattr(formulas, "_WORTH_COMPILING", 0 if at_once else np.inf)
        monkeypatch.setattr(kernel_cache, "holds", lambda text: False)

    yield choose
    fused._tables.cache_clear()


def assert_as_plain(tables, n=20_000, **tolerances):
    problem, plain = harness.problem(tables), harness.problem(tables)
    u, batch = drawing.fused(problem, STREAM, n)
    expected = plain.evaluate(u)
    for name in ("g", "modes", "invalid"):
        if (value := getattr(expected, name)) is None:
            assert getattr(batch, name) is None
        else:
            np.testing.assert_allclose(getattr(batch, name), value, **{"rtol": 1e-12, "atol": 1e-12} | tolerances)
    assert problem.meter == plain.meter
    return batch


@pytest.mark.parametrize("table", FAMILIES, ids=lambda table: table["dist"])
def test_each_map_keeps_its_tails(table, compiling):
    compiling(False)
    problem = harness.problem({"variables": {"x": table}, "model": {"g": "x"}})
    assert maps.table_of(problem.space) is not None
    wide = Parts(np.array([[0, 100_000]]), np.zeros((1, 1)), np.array([4.0]))
    u, batch = drawing.fused(problem, STREAM, 100_000, wide)
    # An error of 1e-7 in a tail's probability is one of 1e-7/|u| in u.
    low, high = (problem.space.to_x(u + sign * 1e-7 / 12)[0] for sign in (-1, 1))
    assert np.all((low <= batch.g) & (batch.g <= high))


@pytest.mark.parametrize(
    "table", [{"dist": "bernoulli", "p": 0.01}, {"dist": "poisson", "mean": 2}, {"dist": "poisson", "mean": 1e4}]
)
def test_discrete_variables_take_exactly_their_values(table):
    assert_as_plain({"variables": {"x": table}, "model": {"g": "x"}}, 200_000, rtol=0, atol=0)


@pytest.mark.parametrize(("mean", "sd"), [(0.95, 0.12), (0.9, 0.1)])
def test_rounding_puts_no_sample_on_a_bound(mean, sd):
    table = variable("beta", mean, sd) | {"lower": 0, "upper": 1}
    problem = harness.problem({"variables": {"x": table}, "model": {"g": "1 - x"}})
    wide = Parts(np.array([[0, 100_000]]), np.zeros((1, 1)), np.array([3.0]))
    assert drawing.fused(problem, STREAM, 100_000, wide)[1].g.min() > 0


VECTORS = {
    "parameters": {"w": [1, 2, 3], "k": 1},
    "variables": NORMALS
    | {"v": {"dist": "lognormal", "mean": "w", "cov": [0.1, 0, 0.2], "size": 3}, "d": variable("normal", 2.5, 0)},
}
PAIRS = {"pairs": [["a", "c", 0.6], ["v[2]", "b", -0.3]]}


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(
    "tables",
    [
        VECTORS | {"model": {"define": {"s": "sum(w*v)"}, "g": "s - v[k]*d*a^3 + c"}, "correlation": PAIRS},
        {
            "variables": NORMALS,
            "model": {"g": {"one": "a - b", "two": "sqrt(b) - c", "three": "2"}, "system": "series"},
        },
        {"variables": NORMALS, "model": {"response": "exp(c)*tan(b)", "threshold": 3}},
        {"variables": NORMALS, "model": {"g": "where(b > 0, sqrt(b), log(a))", "invalid": "safe"}},
        VECTORS | {"model": {"g": "interp(a, w, log(w + c))"}},
        {"variables": {"x": variable("normal", 1, 1) | {"size": 900}}, "model": {"g": "sum(x*x) - 1800"}},
        {"variables": NORMALS | {"b": variable("normal", "a", 1)}, "model": {"g": "a - b"}},
        {
            "variables": NORMALS,
            "correlation": {"copulas": [{"variables": ["a", "b"], "family": "frank", "tau": 0.5}]},
            "model": {"g": "a - b"},
        },
    ],
    ids=["vectors", "system", "functions", "invalid", "table", "long", "conditional", "copula"],
)
def test_the_limit_state_and_the_invalid_samples_are_those_of_the_plain_path(tables, at_once, compiling):
    compiling(at_once)
    assert_as_plain(tables, 1000, atol=1e-10)


def test_compiled_formulas_give_the_bits_of_numpy(compiling):
    texts = [
        "a*b + c",
        "a^5/b - c*0.1",
        "sqrt(c) + abs(-b)",
        "min(a, b, sqrt(c))",
        "max(floor(c), ceil(-b))",
        "1/max(-b*(a > 3), 0)",
        "where(sqrt(c) <= b, a, +b)",
        "(a >= 3 and b < 1) + (not sqrt(c)) + (floor(a) == 2 or ceil(b) != 1)",
        "interp(c, w, w*w) + mean(v) + cumsum(v)[1]*prod(v)*exp(k)",
    ]
    tables = VECTORS | {"model": {"g": {f"m{at}": text for at, text in enumerate(texts)}, "system": "series"}}
    results = []
    for at_once in (False, True):
        compiling(at_once)
        path = harness.problem(tables).fused
        results.append(path.draw(STREAM.seed, 5001).results)
        assert bool(fused._tables(path)[1].compiled()) == at_once
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    "model",
    [
        {"g": "a + 0.5"},
        {"g": {"one": "a + 0.5", "two": "4.5 - b"}, "system": "parallel"},
        {"g": "sqrt(a + 0.5) - 0.3"},
        {"response": "floor(c)", "threshold": [4, 3]},
    ],
)
def test_leaving_out_safe_samples_changes_no_count(model, compiling):
    rows = []
    for at_once in (False, True):
        compiling(at_once)
        problem = harness.problem({"variables": NORMALS, "model": model})
        rows.append([*CountFailures(STREAM, len(problem.limits)).block(problem, LATE, 49_999), problem.meter.calls])
        assert (len(drawing.standard(problem, STREAM, LATE, 49_999, whole=False)[1].g) < 49_999) == at_once
    assert rows[0] == rows[1]
    assert max(rows[0][:-1]) > 0


WIDE = Mixture(np.array([[-2.0, 0, 1], [0, 0, 0]]), np.array([1.0, 2.0]), np.array([0.8, 0.2]), defensive=1)


@pytest.mark.parametrize("sampling", ["counts", "weights", "safe weights"])
@pytest.mark.parametrize(
    ("model", "in_the_kernel"),
    [
        ({"g": "a - c*b"}, "all"),
        ({"response": "floor(c)", "threshold": [4, 2, 3]}, "all"),
        ({"response": "c - a", "threshold": 0.1}, "all"),
        ({"g": "where(b < -2.7, sqrt(b), a)", "invalid": "bounds"}, "some"),
        ({"g": "a - exp(c)"}, "none"),
        ({"g": {"one": "a", "two": "3 - c"}, "system": "series"}, "none"),
    ],
)
def test_many_blocks_in_one_call_have_the_bits_of_single_ones(model, in_the_kernel, sampling, compiling, monkeypatch):
    tallied, tally = [], fused.FusedPath.tally
    monkeypatch.setattr(fused.FusedPath, "tally", lambda *given: tallied.extend(rows := tally(*given)) or rows)
    outcomes = []
    for at_once in (False, True):
        compiling(at_once)
        problem = harness.problem({"variables": NORMALS, "model": model | {"batch": 1001}})
        sampler = ImportanceSampler(WIDE, STREAM, sampling == "safe weights")
        sampler = CountFailures(STREAM, len(problem.limits)) if sampling == "counts" else sampler
        rows = sampler.rows(problem, Blocks(sampler, Schedule.of(1001), range(LATE, LATE + 70)))
        outcomes.append([(*row, problem.meter.calls, problem.meter.invalid) for row in rows])
    assert outcomes[0] == outcomes[1]
    assert any(row[0] for row in outcomes[0])
    assert len(tallied) in {"all": [70], "some": range(70), "none": [0]}[in_the_kernel]


def test_keeping_samples_changes_no_draw():
    problem = harness.problem({"variables": NORMALS, "model": {"g": "a - b"}})
    keeping = replace(problem, meter=Meter(keep=3))
    np.testing.assert_array_equal(*(drawing.standard(each, STREAM, LATE, 999)[0] for each in (problem, keeping)))
    assert len(keeping.meter.kept) == 6


def test_a_view_of_a_problem_does_not_take_its_path():
    problem, other = (harness.problem({"variables": NORMALS, "model": {"g": g}}) for g in ("a", "b"))
    assert drawing.is_fused(problem, LATE)
    assert not drawing.is_fused(replace(problem, model=other.model), LATE)
    assert not drawing.is_fused(replace(problem, space=other.space), LATE)


@pytest.mark.parametrize("safe_side", [False, True])
@pytest.mark.parametrize("distance", [2, 25])
def test_the_weights_are_those_of_the_plain_path(distance, safe_side):
    centers = np.array([[-distance, 0, 0], [-distance, 1, 0.5], [0, 0, 0]], float)
    mixture = Mixture(centers, np.array([1, 0.8, distance / 2]), np.array([0.5, 0.3, 0.2]), defensive=1)
    problem = harness.problem({"variables": NORMALS, "model": {"g": f"a - 3 + {distance}"}})
    sampler, stream = ImportanceSampler(mixture, STREAM, safe_side), STREAM.child(LATE)
    u, batch = drawing.fused(problem, stream, 30_001, mixture.parts([stream], [30_001]))
    expected = sampler._weight_sums(problem, u, batch.g)
    np.testing.assert_allclose(sampler.block(problem, LATE, 30_001)[: len(expected)], expected, rtol=1e-10, atol=1e-290)


@pytest.mark.parametrize(("kind", "samples"), [("mc", 5e7), ("importance", 2e7)])
def test_a_long_run_finds_the_exact_probability(kind, samples):
    variables = {"R": variable("normal", 10, 1), "S": variable("normal", 6, 1)}
    tables = {"variables": variables, "correlation": {"pairs": [["R", "S", 0.2]]}, "model": {"g": "R - S"}}
    found = harness.estimate(tables, kind, samples=samples)
    assert abs(found.pf - ndtr(-4 / 1.6**0.5)) < 4 * found.sd
    assert found.n_evals >= samples


def mc(samples):
    return {"mc": {"samples": samples}}


def test_an_extended_run_has_the_bits_of_a_fresh_one_on_a_cluster(tmp_path):
    running.run(tmp_path / "extended", methods=mc(8e6))
    extended = running.run(tmp_path / "extended", methods=mc(2e7))
    study = relstudy.Study(**running.tables(methods=mc(2e7)))
    running.assert_same_bits(extended, relstudy.run(study, tmp_path / "fresh", workers=2, quiet=True))


def test_a_cell_begun_without_the_path_goes_on_without_it(tmp_path, monkeypatch):
    setup = cell_maker._setup
    with monkeypatch.context() as earlier:
        earlier.setattr(cell_maker, "_setup", lambda *given: replace(setup(*given), may_fuse=False))
        running.run(tmp_path / "begun", methods=mc(8e6))
        expected = running.run(tmp_path / "whole", methods=mc(1e7))
    running.assert_same_bits(running.run(tmp_path / "begun", methods=mc(1e7)), expected)
    running.assert_same_bits(running.run(tmp_path / "whole", methods=mc(1e7)), expected)
    assert not running.run(tmp_path / "new", methods=mc(1e7))["mc"].pf.equals(expected["mc"].pf)


def test_a_function_keeps_the_plain_draws():
    assert harness.problem({"variables": NORMALS, "model": {"python": lambda a, b, c: a}}).fused is None


def test_a_sweep_compiles_once(tmp_path, compiling, monkeypatch):
    compiling(True)
    texts, load = set(), kernel_cache.load
    monkeypatch.setattr(kernel_cache, "load", lambda text: texts.add(text) or load(text))
    running.run(tmp_path, sweep={"load": [1, 2, 6.5]}, model={"g": "R - S*load/2"}, methods=mc(6e6))
    assert len(texts) == 1


def test_a_short_study_compiles_no_part_of_the_path(tmp_path):
    script = (
        "import sys; from tests import running;"
        f"running.run({str(tmp_path)!r}, methods={mc(4e6)});"
        "sys.exit('relstudy.models.fused.kernel' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
