"""This root finder exists because importing `scipy.optimize` takes longer than most studies' checks."""

from collections.abc import Callable


def solve(increasing: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Returns where a function reaches `target`, or else the nearer end, by the Illinois form of false position."""
    under, over = increasing(low) - target, increasing(high) - target
    if under >= 0 or over <= 0:
        return low if under >= 0 else high
    last = 0.0
    for _ in range(200):
        x = low - under * (high - low) / (over - under)
        miss = increasing(x) - target
        if abs(miss) <= 1e-14 * abs(target) or not low < x < high:
            break
        damping = 0.5 if miss * last > 0 else 1.0  # the same end moved twice, so lean on the other
        if miss < 0:
            low, under, over = x, miss, over * damping
        else:
            high, over, under = x, miss, under * damping
        last = miss
    return x
