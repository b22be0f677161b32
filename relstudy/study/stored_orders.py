"""Some journals have keys that hold a model's definitions in an order which differed from process to process.

Only definitions at the same depth in their graph could change places. So their work is found by trying those orders.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, groupby, permutations, product

from relstudy.formula import parse
from relstudy.keys import digest
from relstudy.models.model import Formulas

_MOST_ORDERS = 50_000  # Trying so many takes some seconds.


def best_identity(formulas: Formulas, score: Callable[[bytes], float], enough: float) -> bytes:
    """Returns the formulas' first identity whose score is `enough`, or else the first with the highest score."""
    scores: dict[bytes, float] = {}
    for identity in _identities(formulas):
        scores[identity] = score(identity)
        if scores[identity] == enough:
            break
    return max(scores, key=scores.__getitem__)


def _identities(formulas: Formulas) -> Iterator[bytes]:
    """Yields today's identity first."""
    depths: dict[str, int] = {}
    for name, text in formulas.definitions:
        depths[name] = max((depths.get(used, 0) + 1 for used in parse(text).names), default=0)
    layers = [list(layer) for _, layer in groupby(formulas.definitions, lambda pair: depths[pair[0]])]
    few = math.prod(math.factorial(len(layer)) for layer in layers) <= _MOST_ORDERS
    for order in product(*map(permutations, layers)) if few else [layers]:
        yield digest(replace(formulas, definitions=tuple(chain(*order))))
