"""Small studies with a goal, and ways to run them."""

import numpy as np

import relstudy

ROOT2 = np.sqrt(2)
BOTH = {"form": {}, "auto": {}}


def normal(mean, sd=1):
    return {"dist": "normal", "mean": mean, "sd": sd}


def margin(model, bounds, target=3, design=(), **variables):
    """R - S has the mean 5 and the standard deviation √2. The study solves for d."""
    return {
        "target_beta": target,
        "variables": {"R": normal(10), "S": normal(5), **variables},
        "model": {"g": model} if isinstance(model, str) else model,
        "design": {"solve": {"d": bounds}, **dict(design)},
    }


def solved(out, tables, workers=0, **methods):
    return relstudy.run(relstudy.Study(**tables, methods=methods), out, workers=workers, quiet=True)


def holds(group, exact, name="design"):
    return (group[f"{name}_low"] <= np.asarray(exact)) & (np.asarray(exact) <= group[f"{name}_high"])
