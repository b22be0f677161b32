"""The revisions of the shared algorithms, which decide whether finished work may be used again.

Raise an algorithm's revision when a change to its code corrects a result. That renews the cells of every method that
runs it, and the jobs that hold its types. All other work is kept, and so are a slow model's calls.
"""

from collections.abc import Iterable
from functools import cache

REVISIONS: dict[str, tuple[int, tuple[str, ...]]] = {
    # Each part of `algorithms/`, with its revision and the parts that it imports. A test checks those imports.
    # The names are stored in keys, so they stay even if the code moves.
    "anchors": (
        1,
        (
            "branch_runs",
            "budget",
            "choice",
            "cross_entropy",
            "levels",
            "modes",
            "period_sampling",
            "periods",
            "posterior",
            "sampling",
            "seeded_training",
            "states",
            "strata",
            "surrogate",
            "updating",
            "views",
        ),
    ),
    "branch_runs": (1, ("design_points", "levels", "modes", "system_points", "views")),
    "budget": (1, ()),
    "by_variable": (1, ()),
    "choice": (
        1,
        (
            "budget",
            "counting",
            "cross_entropy",
            "cut_sets",
            "failures",
            "final_sampling",
            "intervals",
            "levels",
            "modes",
            "sampling",
            "seeded_training",
        ),
    ),
    "corner_check": (1, ("design_points", "system_points")),
    "counting": (1, ("counting_kernel", "cut_sets", "drawing", "intervals", "sampling")),
    "counting_kernel": (1, ()),
    "cross_entropy": (1, ("budget", "levels", "proposal")),
    "cut_sets": (1, ()),
    "design_points": (1, ()),
    "directions": (1, ("cut_sets", "failures", "intervals", "rays", "sampling", "tracing")),
    "drawing": (1, ()),
    "failure_planes": (1, ("cut_sets", "failures", "first_order")),
    "failures": (1, ()),
    "final_sampling": (1, ("cross_entropy", "weights")),
    "first_order": (1, ("cut_sets", "design_points", "half_spaces", "systems")),
    "gaussian_process": (1, ()),
    "half_spaces": (1, ("design_points",)),
    "hidden_regions": (1, ("intervals",)),
    "intervals": (1, ()),
    "levels": (1, ("cut_sets", "failures", "intervals")),
    "lines": (1, ("cut_sets", "design_points", "mixture", "rays")),
    "mixture": (1, ("design_points", "proposal")),
    "mixture_check": (1, ("design_points", "hidden_regions", "mixture")),
    "mode_check": (1, ("branch_runs", "intervals", "mixture", "modes", "own_modes", "views")),
    "modes": (1, ("design_points", "views")),
    "own_modes": (1, ("intervals", "mixture", "modes", "sampling")),
    "pam": (1, ("intervals", "sampling")),
    "period_planes": (1, ("first_order", "half_spaces", "modes", "periods", "views")),
    "period_sampling": (1, ("cut_sets", "intervals", "periods", "proposal", "sampling", "updating")),
    "periods": (1, ("intervals", "views")),
    "posterior": (1, ("branch_runs", "budget", "design_points", "intervals", "sampling", "updating", "views")),
    "posterior_choice": (1, ("posterior", "posterior_levels", "sampling", "updating")),
    "posterior_levels": (1, ("levels", "posterior", "sampling", "updating")),
    "posterior_planes": (1, ("design_points", "first_order", "modes", "systems", "updating")),
    "posterior_surrogate": (1, ("gaussian_process", "posterior", "surrogate", "updating")),
    "proposal": (1, ()),
    "radial_check": (1, ("cross_entropy", "levels")),
    "rays": (1, ("cut_sets", "intervals", "sampling")),
    "records": (1, ("sampling", "updating", "views")),
    "sampling": (1, ("cut_sets", "failures", "tracing")),
    "second_order": (1, ("design_points", "first_order")),
    "seeded_training": (1, ("budget", "cross_entropy", "modes")),
    "states": (1, ("cut_sets", "design_points", "failures", "half_spaces", "modes", "views")),
    "statistics": (1, ("gaussian_process", "intervals")),
    "steepness_check": (1, ("hidden_regions", "levels")),
    "strata": (
        1,
        ("budget", "cut_sets", "first_order", "intervals", "levels", "modes", "sampling", "states", "systems", "views"),
    ),
    "surrogate": (1, ("cut_sets", "design_points", "failures", "gaussian_process", "intervals", "modes")),
    "system_points": (1, ("cut_sets", "design_points", "modes", "systems", "views")),
    "systems": (1, ("cut_sets", "half_spaces")),
    "tracing": (1, ("failures",)),
    "updating": (1, ("cut_sets", "intervals", "sampling")),
    "views": (1, ()),
    "weights": (1, ("cut_sets", "drawing", "intervals", "proposal", "sampling", "weights_kernel")),
    "weights_kernel": (1, ()),
}


def revisions_of(algorithms: Iterable[str]) -> dict[str, int]:
    """Returns the revisions of these algorithms and of all that they run.

    Those still at 1 are left out, so that a new algorithm changes no key.
    """
    return {name: REVISIONS[name][0] for first in algorithms for name in _run_by(first) if REVISIONS[name][0] > 1}


@cache
def _run_by(algorithm: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*(name for part in REVISIONS[algorithm][1] for name in _run_by(part)), algorithm]))
