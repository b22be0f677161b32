"""This module measures the sensitivities of each component, and their sums over each vector, from a method's failures.

A table has a row for each component and then one for each vector, with the value and the two ends of its interval.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.failures import BATCHES, FailingSamples, Failures, GivenPlanes, capacity, joined
from relstudy.algorithms.states.view import GivenStates
from relstudy.estimate import Z95
from relstudy.problem import Array
from relstudy.sensitivities import jackknife
from relstudy.sensitivities.blocks import LinearBlock, block_of
from relstudy.sensitivities.derivatives import Terms, terms_at
from relstudy.sensitivities.indices import first_order_index, index_of_a_plane
from relstudy.sensitivities.planes import faces_of, samples_beyond
from relstudy.sensitivities.ranks import ranks_of
from relstudy.streams import Stream
from relstudy.variables import JointSpace

_NEGLIGIBLE = 1e-4  # Points that have no derivative may carry this share of the weight.
# A limit state that is off by one sd moves 1/0.8 times the misclassified probability across it.
_WRONG_SIDE = Z95 / 0.8
_RIDGE = 1e-3  # on the correlations of a vector's scores, so that noise does not pick its combination
_UNRESOLVED = "has no derivative at the failures, which lie at the edge of its range"


@dataclass
class Measures:
    space: JointSpace
    vectors: dict[str, slice] = field(init=False)
    derivatives: Array = field(init=False)
    """This holds the table of the means, and that of the sds."""
    indices: Array = field(init=False)
    wholes: Array = field(init=False)
    """Each vector has the index of its best combination of components."""
    reasons: list[tuple[int, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        variables = self.space.variables.items()
        self.vectors = {name: each.rows for name, each in variables if each.size and each.rows.stop > each.rows.start}
        self.derivatives = np.full((2, len(self.space.names) + len(self.vectors), 3), np.nan)
        self.indices, self.wholes = self.derivatives[0].copy(), np.full(len(self.vectors), np.nan)

    def from_samples(self, failures: Failures) -> None:
        assert failures.samples is not None
        self._derivatives_from(failures.samples, failures.states_cov)
        self._indices_from(failures.samples, failures.exact, failures.states_cov)

    def from_planes(self, failures: Failures, beta: float) -> None:
        """An approximation has no intervals."""
        self._derivatives_at(failures, beta)
        (planes, _, view), *others = failures.planes
        if planes and len(planes.betas) == 1 and not (view or others) and self._is_linear:
            self._indices_of_a_plane(planes.alphas[0], beta)
        else:
            self._indices_from(_drawn(failures), False, 0.0)
        self.indices[:, 1:] = np.nan

    def _with_sums(self, values: Array) -> Array:
        """The components lie along the last axis but one."""
        sums = (values[..., rows, :].sum(axis=-2, keepdims=True) for rows in self.vectors.values())
        return np.concatenate([values, *sums], axis=-2)

    def _usable(self, found: Terms, weights: Array) -> Array:
        """Returns the terms with their sums, and with NaN where there is a reason."""
        lacking = ~np.isfinite(found.terms)
        unresolved = np.flatnonzero(lacking.any(axis=0) @ np.abs(weights) > _NEGLIGIBLE * np.abs(weights).sum())
        reasons = dict.fromkeys(unresolved.tolist(), _UNRESOLVED) | found.reasons
        found.terms[lacking] = 0
        found.terms[:, list(reasons)] = np.nan
        terms = self._with_sums(found.terms)
        terms[:, list(found.only_summed)] = np.nan
        self.reasons += sorted((found.only_summed | reasons).items())
        return terms

    def _derivatives_from(self, samples: FailingSamples, other_cov: float) -> None:
        terms = self._usable(terms_at(self.space, samples.u), samples.weights)
        by_batch = samples.weights[:, None] * (samples.batches[:, None] == np.arange(BATCHES))
        beta, side = -ndtri(jackknife.variants(by_batch.sum(axis=0))), 1 if samples.safe else -1
        found = side * jackknife.variants(terms @ by_batch) / _density(beta)
        value, half = found[..., 0], jackknife.half_width(found)
        if samples.doubts is not None:
            influence = np.abs(terms - side * beta[0] * value[..., None]) / _density(beta[0])
            half = np.hypot(half, _WRONG_SIDE * influence @ samples.doubts)
        half = np.hypot(half, Z95 * other_cov * value)
        self.derivatives = np.stack([value, value - half, value + half], axis=-1)

    def _derivatives_at(self, failures: Failures, beta: float) -> None:
        faces = []
        for planes, probability, view in failures.planes:
            if planes:
                points, normals, densities = faces_of(planes)
                if isinstance(view, GivenStates):
                    points, normals = view.whole_point(points), view.whole_normal(normals)
                faces.append((points, normals, probability * densities))
        if not faces:
            faces.append((np.zeros((self.space.dim, 1)), np.zeros((self.space.dim, 1)), np.zeros(1)))
        points, normals, densities = (np.concatenate(each, axis=-1) for each in zip(*faces, strict=True))
        found = terms_at(self.space, points, normals)
        linked = np.flatnonzero(np.isnan(self.space.scores(normals)).any(axis=1)).tolist()
        found.reasons.update(dict.fromkeys(set(linked) - found.reasons.keys(), _LINKED))
        self.derivatives[..., 0] = self._usable(found, densities) @ densities / _density(beta)

    def _indices_from(self, samples: FailingSamples, exact: bool, other_cov: float) -> None:
        space = self.space
        ranks = ranks_of(space, samples.u, samples.weights)
        self.reasons += ranks.reasons.items()
        children = {row for each in space.variables.values() if each.law for row in range(*each.rows.indices(2**62))}
        found, slack = np.empty((len(space.names), BATCHES + 1)), np.zeros((len(space.names), 2))
        for row, scores in enumerate(ranks.scores):
            atoms = None if row in children else space.discrete.get(row)
            index = first_order_index(np.nan_to_num(scores), samples, atoms and atoms.edges, exact)
            found[row], size = index.variants, max(index.variants[0], 0)
            wrong = 0 if samples.doubts is None else _WRONG_SIDE * np.abs(index.influence) @ samples.doubts
            slack[row] = np.hypot(wrong, size * np.hypot(ranks.errors[row], 2 * Z95 * other_cov)), size * index.binning
        found[list(ranks.reasons)] = np.nan
        found[[row for block in space.fields for row, sd in zip(block.rows, block.sd, strict=True) if not sd]] = 0
        found, (both, above) = self._with_sums(found), self._with_sums(slack).T
        # The noise grows with the index, so the interval is even on the scale of its logarithm, above a floor.
        floor = (pf := samples.weights.sum()) / (1 - pf) * self._with_sums(np.ones((len(space.names), 1)))[:, 0]
        value = np.maximum(found[:, 0], 0)
        spread = np.minimum(jackknife.half_width(found) * (not exact) / (value + floor), 50)
        down, up = (np.hypot((value + floor) * np.expm1(side * spread), both) for side in (-1, 1))
        most = self._with_sums(np.ones((len(space.names), 1)))
        self.indices = np.clip(np.transpose([value, found[:, 0] - down, value + up + above]), 0, most)
        for at, rows in enumerate(self.vectors.values()):
            self.wholes[at] = self.indices[rows, 0].max()
            if self._is_linear and not exact and not any(row in space.discrete for row in range(rows.start, rows.stop)):
                combined = self._combination(ranks.scores[rows], rows, samples)
                self.wholes[at] = np.clip(
                    first_order_index(combined, samples, None, False).variants[0], self.wholes[at], 1
                )

    def _combination(self, scores: Array, rows: slice, samples: FailingSamples) -> Array:
        """Returns the standard normal that moves most at failure. Each batch takes its direction from the others."""
        by_batch = scores @ (samples.weights[:, None] * (samples.batches[:, None] == np.arange(BATCHES)))
        shifts, loadings = jackknife.variants(by_batch)[:, 1:] / np.abs(samples.weights).sum(), self._loadings(rows)
        if loadings is None:
            directions = shifts / np.linalg.norm(shifts, axis=0)
        else:
            directions = np.linalg.solve(loadings @ loadings.T + _RIDGE * np.eye(len(loadings)), shifts)
            directions /= np.linalg.norm(loadings.T @ directions, axis=0)
        return np.asarray(np.nan_to_num(np.einsum("in,in->n", directions[:, samples.batches], scores)))

    @property
    def _is_linear(self) -> bool:
        """If true, each component is a function of one normal score, and the scores are jointly normal."""
        blocks = (isinstance(block_of(block), LinearBlock) for block in self.space.dependence.blocks)
        return all(blocks) and not any(each.law for each in self.space.variables.values())

    def _loadings(self, rows: slice) -> Array | None:
        """Returns the unit vectors that give these rows' scores from `u`, or None if they are rows of `u` itself."""
        parts = []
        for block, own, places in self.space.dependence.parts:
            own, places = np.arange(len(self.space.names))[own], np.arange(self.space.dim)[places]
            if (inside := (rows.start <= own) & (own < rows.stop)).any():
                parts.append((block and block_of(block), inside, own[inside] - rows.start, places))
        if not any(block for block, *_ in parts):
            return None
        loadings = np.zeros((rows.stop - rows.start, self.space.dim))
        for linear, inside, own, places in parts:
            if isinstance(linear, LinearBlock):
                loadings[np.ix_(own, places)] = linear.loadings[inside]
            else:
                loadings[own, places[inside]] = 1
        return np.asarray(loadings / np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-300))

    def _indices_of_a_plane(self, alpha: Array, beta: float) -> None:
        correlations = np.subtract(*self.space.scores(np.transpose([alpha, 0 * alpha])).T)
        for block in self.space.fields:
            correlations[block.rows] /= np.where(block.sd > 0, block.sd, np.inf)
        self.indices[:, 0] = self._with_sums(index_of_a_plane(beta, correlations**2)[:, None])[:, 0]
        for at, rows in enumerate(self.vectors.values()):
            own, loadings = correlations[rows], self._loadings(rows)
            explained = own if loadings is None else np.linalg.lstsq(loadings, own, rcond=1e-6)[0]
            [self.wholes[at]] = index_of_a_plane(beta, np.array([explained @ explained]))


_LINKED = "is among correlated variables of which one is discrete, and FORM cannot follow that; auto can"


def _density(beta: Array | float) -> Array:
    return np.asarray(np.exp(-np.square(beta) / 2) / np.sqrt(2 * np.pi))


def _drawn(failures: Failures) -> FailingSamples:
    """Draws samples of the domain that the planes bound, in all states."""
    count, parts = max(capacity(failures.space) * 2 // len(failures.planes), 20 * BATCHES), []
    for at, given in enumerate(failures.planes):
        parts.append(_drawn_in(given, failures, Stream.named("planes", at), count))
    return joined(parts)


def _drawn_in(given: GivenPlanes, failures: Failures, stream: Stream, count: int) -> FailingSamples:
    planes, probability, view = given
    if not isinstance(view, GivenStates):
        assert planes is not None
        return samples_beyond(planes, stream, count)
    none_safe = FailingSamples(np.empty((view.conditioning.dim, 0)), np.empty(0), np.empty(0, np.intp), True)
    samples = samples_beyond(planes, stream, count) if planes else none_safe
    samples = samples.on_side(False, stream.child("plain"), count)
    picks = stream.child("states").normals(1, len(samples.weights))
    return samples._replace(u=view.whole_point(np.vstack([samples.u, picks]))).times(probability)
