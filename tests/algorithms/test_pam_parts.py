import math

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.linalg import expm
from scipy.special import erf, log_ndtr, ndtr

from relstudy.algorithms.pam import law_kernel
from relstudy.algorithms.pam.crossing_kernel import accumulate, crossings
from relstudy.algorithms.pam.filtering import update
from relstudy.algorithms.pam.linearise import linearise, sigma_points
from tests import harness
from tests.oscillators import OMEGA, H, bouc_wen, linear


def linearised(tables, mean, cov, half_step=0):
    """`[B, a, G]` at the variables' medians."""
    problem = harness.problem(tables)
    equations = problem.model.source.equations(problem.space.values(np.zeros((problem.dim, 1))), 1)
    mean, cov = np.array(mean, float)[:, None], np.array(cov, float)[..., None]
    return linearise(equations, half_step, mean, cov, np.full(mean.shape, 1e-12))[..., 0]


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


@pytest.mark.parametrize("size", range(1, 8))
def test_sigma_points_have_normal_moments_to_the_fifth_degree(size):
    points, weights = sigma_points(size)
    direction = np.arange(1.0, size + 1) / np.linalg.norm(np.arange(1.0, size + 1))
    assert [weights[0] @ (direction @ points) ** k for k in range(6)] == pytest.approx([1, 0, 1, 0, 3, 0], abs=1e-12)
    assert weights[1:] @ (direction @ points) ** 3 == pytest.approx(3 * direction)


@pytest.mark.parametrize("dt", [0.01, 0.7])
def test_the_exact_scheme_is_the_matrix_exponential(dt):
    system = np.random.default_rng(1).standard_normal((3, 5, 2)) * 3
    step, noise = law_kernel.exact(system, 2.0, dt, np.ones((3, 2)))
    slopes, a, gain = system[:, :3, 1], system[:, 3, 1], system[:, 4, 1]
    drift = quad_vec(lambda s: expm(s * slopes) @ a, 0, dt)[0]
    spread = quad_vec(lambda s: 2 * np.outer(*[expm(s * slopes) @ gain] * 2), 0, dt)[0]
    assert step[..., 1] == pytest.approx(np.column_stack([expm(dt * slopes), drift]), rel=1e-6)
    assert noise[..., 1] == pytest.approx(spread, rel=1e-6)


def test_the_update_is_kalmans():
    root = np.random.default_rng(1).standard_normal((3, 3))
    prior, mean = root @ root.T, np.array([1.0, 2, 3])
    gain = prior[1] / (prior[1, 1] + 0.5)
    new_mean, new_cov = update(mean[:, None], prior[..., None], 1, np.array([4.0]), np.array([0.5]))
    assert new_mean[:, 0] == pytest.approx(mean + 2 * gain)
    assert new_cov[..., 0] == pytest.approx(prior - np.outer(gain, prior[1]))


def crossing(a, b, rho):
    """`P(X₀ < a, X₁ > b)`, integrated over X₁."""
    sd = math.sqrt(1 - rho**2)

    def density(x):
        return math.exp(log_ndtr((a - rho * x) / sd) - x * x / 2) / math.sqrt(2 * math.pi)

    steep = [b + sd * k for k in (0.1, 1, 5)] + [a / rho + sd * k for k in (-5, 0, 5) if rho]
    return quad(density, b, b + 12, epsabs=0, epsrel=1e-8, limit=200, points=[x for x in steep if b < x < b + 12])[0]


@pytest.mark.parametrize("rho", [0.99999, 0.9975, 0.99, 0.9, 0.84, 0.7, 0, -0.6])
def test_crossings_are_accurate_far_into_the_tail(rho):
    b = np.repeat([-2, 0, 1, 3, 5, 8, 12, 20], 7).astype(float)
    a = b + np.tile([0, 0.01, -0.3, 1, -2, 4, 12], 8) * math.sqrt(1 - rho**2)
    crossed, beyond = crossings(a, b, np.full(len(a), float(rho)))
    np.testing.assert_allclose(crossed, [crossing(*pair, rho) for pair in zip(a, b, strict=True)], rtol=5e-4)
    np.testing.assert_allclose(beyond, ndtr(-a), rtol=1e-8)


@pytest.mark.parametrize(("correlation", "counted"), [(0.2, 2), (0.99, 1), (-1, 1)])
def test_states_that_move_as_one_count_once(correlation, counted):
    mean, cov = np.zeros((2, 1)), np.array([[1, correlation], [correlation, 1]], float)[..., None]
    probability = np.zeros((2, 1))
    accumulate(mean, cov, mean, cov, np.full((2, 1), 0.99), np.array([[1.0, 1], [6, 6]]), probability)
    hazards = np.array([2 * crossing(level, level, 0.99) / (1 - 2 * ndtr(-level)) for level in (1, 6)])
    np.testing.assert_allclose(probability[:, 0], 1 - (1 - hazards) ** counted, rtol=1e-5)
