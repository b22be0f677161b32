import math

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.linalg import expm
from scipy.special import erf, log_ndtr, ndtr

from relstudy.algorithms.pam import crossing_kernel, law_kernel
from relstudy.algorithms.pam.hazard_kernel import accumulate
from relstudy.algorithms.pam.linearise import Linearisation, sigma_points
from relstudy.system import lanes, vectors
from relstudy.system.compiled import compiled
from relstudy.system.lanes import LANES, doubles, get, put, singles
from tests import harness
from tests.oscillators import OMEGA, H, bouc_wen, linear


def in_lanes(rows):
    return np.repeat(np.array(rows, float)[..., None], LANES, axis=-1)


def law_of(mean, cov, cross=0.0):
    return in_lanes([*cov, mean, np.broadcast_to(cross, len(mean))])


def linearised(tables, mean, cov, half_step=0):
    """`[B, a, G]` at the variables' medians."""
    problem = harness.problem(tables)
    equations = problem.model.source.equations(problem.space.values(np.zeros((problem.dim, LANES))), LANES)
    return Linearisation(equations, np.full((len(mean), LANES), 1e-12)).at(half_step, law_of(mean, cov))[..., 0]


def abs_times(m, cov, x, y):
    """`E[|x|·y]` and its gradient, for jointly normal states."""
    sd = math.sqrt(cov[x, x])
    sign, density = erf(m[x] / sd / math.sqrt(2)), math.exp(-((m[x] / sd) ** 2) / 2) / math.sqrt(2 * math.pi) / sd
    size = m[x] * sign + 2 * cov[x, x] * density
    gradient = np.zeros(len(m))
    gradient[x], gradient[y] = m[y] * sign + 2 * cov[x, y] * density, size
    return m[y] * size + cov[x, y] * sign, gradient


@pytest.mark.parametrize("rho", [0, 0.6, -0.95, 1])
@pytest.mark.parametrize("mean", [(0, 0, 0), (0.1, 0.7, -0.1), (0.3, -4, 0.5)])
def test_the_linearisation_matches_the_bouc_wen_closed_form(mean, rho):
    cov = np.outer([0.2, 1.5, 0.2], [0.2, 1.5, 0.2]) * [[1, rho, 1], [rho, 1, rho], [1, rho, 1]]
    system = linearised(bouc_wen("strong"), mean, cov)
    (first, first_slope), (second, second_slope) = abs_times(mean, cov, 1, 2), abs_times(mean, cov, 2, 1)
    damping, stiffness = 2 * H * OMEGA, OMEGA**2
    linear_rows = [[0, 1, 0, mean[1], 0], [0, -damping, -stiffness, -damping * mean[1] - stiffness * mean[2], -1]]
    assert np.allclose(system[:2], linear_rows)
    # The sigma points get the terms with a kink to a few percent of their size at one standard deviation.
    hysteresis = ([0, 1, 0, mean[1], 0] - system[2]) / 0.2
    expected = [*(first_slope + second_slope), first + second, 0]
    error, size = hysteresis - expected, 2 * np.array([0, 0.2, 1.5, 0.3, 0])
    assert abs(error[3]) <= 0.04 * size[3]
    assert np.sqrt(abs(error[:3] @ cov @ error[:3])) <= 0.04 * size[3]
    # Across a direction without variance a slope is an average of jumps, which is coarser, but it acts on nothing.
    assert np.all(np.abs(error) <= (0.25 if rho == 1 else 0.04) * size)


def test_without_variance_the_linearisation_is_the_tangent():
    system = linearised(bouc_wen("strong"), (0.1, 2, -0.3), np.zeros((3, 3)))
    assert system[2] == pytest.approx([0, 1 - 0.2 * (-0.3 + 0.3), -0.2 * (2 - 2), 2, 0], abs=1e-8)
    system = linearised(bouc_wen("strong"), (0.1, 2, 0.3), np.zeros((3, 3)))
    assert system[2] == pytest.approx([0, 1 - 0.2 * 0.6, -0.2 * 4, 2 - 0.2 * 1.2, 0], abs=1e-8)


def test_factors_may_depend_on_time_and_variables():
    force = "(where(t < 1, w, 0)*exp(-t) + 3*sin(t))/2 - a*t*(x**3 + x + w)"
    tables = linear(force) | {"variables": {"a": {"dist": "normal", "mean": 4, "sd": 1}}}
    for half_step, t in [(100, 0.5), (300, 1.5)]:
        row = linearised(tables, (0.5, 0), np.diag([0.04, 1]), half_step)[1]
        slope, value = 3 * (0.25 + 0.04) + 1, 0.125 + 3 * 0.5 * 0.04 + 0.5
        a = -(OMEGA**2) * 0.5 - 1.5 * math.sin(t) - 4 * t * value
        assert row == pytest.approx(
            [-(OMEGA**2) - 4 * t * slope, -2 * H * OMEGA, a, -(t < 1) * math.exp(-t) / 2 - 4 * t]
        )


def test_a_term_that_reads_five_states_is_exact_if_cubic():
    states = {"x": "v", "v": "(x + v + a + b + c)**3 - w", "a": "-a", "b": "-b", "c": "-c"}
    row = linearised(linear(states=states), [0.1] * 5, np.eye(5) * 0.2)[1]
    assert row == pytest.approx([*[3 * (0.25 + 1)] * 5, 0.125 + 3 * 0.5, -1])


@pytest.mark.parametrize("size", range(1, 8))
def test_sigma_points_have_normal_moments_to_the_fifth_degree(size):
    points, weights = sigma_points(size)
    direction = np.arange(1.0, size + 1) / np.linalg.norm(np.arange(1.0, size + 1))
    assert [weights[0] @ (direction @ points) ** k for k in range(6)] == pytest.approx([1, 0, 1, 0, 3, 0], abs=1e-12)
    assert weights[1:] @ (direction @ points) ** 3 == pytest.approx(3 * direction)


@pytest.mark.parametrize(("dt", "exact"), [(0.01, True), (0.7, True), (0.1, False)])
@pytest.mark.parametrize("states", [1, 3, 5])
def test_a_step_is_the_matrix_exponential_or_eulers(dt, exact, states):
    rng, n = np.random.default_rng(1), 2 * LANES
    system, root, mean = rng.standard_normal((states, states + 2, n)) * 3, *np.split(rng.random((6, states)), [5])
    system[0, :states, :-1] = 0  # the last wave alone has these slopes
    cov = root.T @ root
    law, new = np.tile(law_of(mean[0], cov), 2), np.empty((states + 2, states, n))
    law_kernel.advance(system, exact, 2.0, dt, np.ones((states, n)), law, new)
    for wave in 1, n - 1:
        slopes, a, gain = system[:, :states, wave], system[:, states, wave], system[:, -1, wave]
        flow, drift, noise = np.eye(states) + dt * slopes, dt * a, 2 * dt * np.outer(gain, gain)
        if exact:
            flow, drift = expm(dt * slopes), quad_vec(lambda s, b=slopes, a=a: expm(s * b) @ a, 0, dt)[0]
            noise = quad_vec(lambda s, b=slopes, g=gain: 2 * np.outer(*[expm(s * b) @ g] * 2), 0, dt)[0]
        expected = np.vstack([flow @ cov @ flow.T + noise, mean + drift, np.diag(flow @ cov)])
        assert new[..., wave] == pytest.approx(expected, rel=1e-6)


def test_the_update_is_kalmans():
    root = np.random.default_rng(1).standard_normal((3, 3))
    prior, mean = root @ root.T, np.array([1.0, 2, 3])
    gain, law = prior[1] / (prior[1, 1] + 0.5), law_of(mean, prior)
    law_kernel.update(law, 1, in_lanes(4), in_lanes(0.5))
    assert law[3, :, 0] == pytest.approx(mean + 2 * gain)
    assert law[:3, :, 0] == pytest.approx(prior - np.outer(gain, prior[1]))


@compiled(uses=(crossing_kernel, lanes, vectors))
def crossings(a, b, rho):
    """Each pair fills all lanes, so that no neighbour lengthens its series."""
    out, spare = np.empty((2, len(a), LANES)), np.empty((4, LANES), np.float32)
    kappa, scale = singles(math.sqrt((1 - rho) / (1 + rho))), singles(1 / math.sqrt(2 - 2 * rho))
    for k in range(len(a)):
        crossed, inside, _ = crossing_kernel.crossing(get(a, (k, 0)), get(b, (k, 0)), kappa, scale, 0.0, spare)
        put(out, (0, k, 0), doubles(crossed))
        put(out, (1, k, 0), doubles(inside))
    return out


def crossing(a, b, rho):
    """`P(X₀ < a, X₁ > b)`, integrated over X₁."""
    sd = math.sqrt(1 - rho**2)

    def density(x):
        return math.exp(log_ndtr((a - rho * x) / sd) - x * x / 2) / math.sqrt(2 * math.pi)

    steep = [b + sd * k for k in (0.1, 1, 5)] + [a / rho + sd * k for k in (-5, 0, 5) if rho]
    return quad(density, b, b + 12, epsabs=0, epsrel=1e-8, limit=200, points=[x for x in steep if b < x < b + 12])[0]


@pytest.mark.parametrize("rho", [1 - 1e-10, 0.99999, 0.9975, 0.99, 0.9, 0.84, 0.7, 0, -0.6])
def test_crossings_are_accurate_far_into_the_tail(rho):
    b = np.repeat([-4, -2, 0, 1, 3, 5, 8, 12, 14], 7).astype(float)
    a = b + np.tile([0, 0.01, -0.3, 1, -2, 4, 12], 9) * math.sqrt(1 - rho**2)
    crossed, inside = crossings(in_lanes(a), in_lanes(b), float(rho))[..., 0] * crossing_kernel.UNIT
    expected = [crossing(*pair, rho) for pair in zip(a, b, strict=True)]
    np.testing.assert_allclose(crossed, expected, rtol=5e-4, atol=1e-58)
    np.testing.assert_allclose(inside, ndtr(a), rtol=1e-5)


@pytest.mark.parametrize(("correlation", "counted"), [(0.2, 2), (0.99, 1), (-1, 1)])
def test_states_that_move_as_one_count_once(correlation, counted):
    law, probability = law_of([0, 0], [[1, correlation], [correlation, 1]], 0.99), np.zeros((2, LANES))
    accumulate(law, law, np.array([[1.0, 1], [6, 6]]), probability, LANES)
    hazards = np.array([2 * crossing(level, level, 0.99) / (1 - 2 * ndtr(-level)) for level in (1, 6)])
    np.testing.assert_allclose(probability[:, 0], 1 - (1 - hazards) ** counted, rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
def test_each_wave_has_its_own_hazard_in_any_units(unit):
    """Some waves start outside the band, and the last has a law that is not finite."""
    was, sd = np.linspace(-4, 4, LANES), np.resize([0.5, 1, 2], LANES)
    now, rho = was + np.resize([0.1, -0.2], LANES), np.resize([0.995, 0.9, 0.5, 0.99], LANES)
    law, new = (np.array([(unit * sd) ** 2, unit * mean, rho * (unit * sd) ** 2])[:, None] for mean in (was, now))
    new[..., -1], probability = np.nan, np.zeros((1, LANES))
    accumulate(law, new, np.array([[3.0 * unit]]), probability, LANES)
    sides = [np.array([(3 - sign * was) / sd, (3 - sign * now) / sd, rho]) for sign in (1, -1)]
    crossed = sum(np.array([crossing(*each) for each in side.T]) for side in sides)
    expected = crossed / (ndtr(sides[0][0]) - ndtr(-sides[1][0]))
    np.testing.assert_allclose(probability[0, :-1], expected[:-1], rtol=5e-4)
    assert 0 <= probability[0, -1] <= 1
