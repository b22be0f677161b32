"""FORM's planes give the sensitivities of its own approximation, which have no intervals."""

import numpy as np

from relstudy.algorithms.failures import BATCHES, FailingSamples, Failures, GivenPlanes, capacity, joined
from relstudy.algorithms.states.view import GivenStates
from relstudy.problem import Array
from relstudy.sensitivities import from_samples, vectors
from relstudy.sensitivities.derivatives import terms_at
from relstudy.sensitivities.indices import index_of_a_plane
from relstudy.sensitivities.measures import Measures, normal_density
from relstudy.sensitivities.planes import Faces, faces_of, samples_beyond
from relstudy.streams import Stream

_LINKED = "is among correlated variables of which one is discrete, and FORM cannot follow that; auto can"
_FEWEST_DRAWS = 20 * BATCHES  # in one kind of state


def measure_derivatives(measures: Measures, failures: Failures, beta: float) -> None:
    space = measures.space
    faces = [Faces(np.zeros((space.dim, 1)), np.zeros((space.dim, 1)), np.zeros(1))]  # All states may fail or hold.
    for planes, probability, view in failures.planes:
        if planes:
            points, normals, densities = faces_of(planes)
            if isinstance(view, GivenStates):
                points, normals = view.whole_point(points), view.whole_normal(normals)
            faces.append(Faces(points, normals, probability * densities))
    points, normals, densities = (np.concatenate(each, axis=-1) for each in zip(*faces[1:] or faces, strict=True))
    found = terms_at(space, points, normals)
    linked = np.flatnonzero(np.isnan(space.scores(normals)).any(axis=1)).tolist()
    found.reasons.update(dict.fromkeys(set(linked) - found.reasons.keys(), _LINKED))
    measures.derivatives[..., 0] = measures.usable(found, densities) @ densities / normal_density(beta)


def measure_indices(measures: Measures, failures: Failures, beta: float) -> None:
    """One plane has a formula. Beyond any others, samples are drawn, which call no model."""
    (planes, _, view), *others = failures.planes
    if planes and len(planes.betas) == 1 and not (view or others) and vectors.is_jointly_normal(measures.space):
        return _measure_of_a_plane(measures, planes.alphas[0], beta)
    count = max(capacity(failures.space) * 2 // len(failures.planes), _FEWEST_DRAWS)
    parts = [_drawn(given, Stream.named("planes", at), count) for at, given in enumerate(failures.planes)]
    from_samples.measure_indices(measures, joined(parts))
    measures.indices[:, 1:] = np.nan


def _measure_of_a_plane(measures: Measures, alpha: Array, beta: float) -> None:
    space = measures.space
    along, origin = space.scores(np.transpose([alpha, 0 * alpha])).T
    correlations = along - origin
    for block in space.fields:
        correlations[block.rows] /= np.where(block.sd > 0, block.sd, np.inf)
    measures.indices[:, 0] = measures.with_sums(index_of_a_plane(beta, correlations**2)[:, None])[:, 0]
    shares = [vectors.explained_share(space, rows, correlations[rows]) for rows in measures.vectors.values()]
    measures.wholes = index_of_a_plane(beta, np.array(shares))


def _drawn(given: GivenPlanes, stream: Stream, count: int) -> FailingSamples:
    planes, probability, view = given
    if not isinstance(view, GivenStates):
        assert planes is not None
        return samples_beyond(planes, stream, count)
    none_safe = FailingSamples(np.empty((view.conditioning.dim, 0)), np.empty(0), np.empty(0, np.intp), True)
    samples = samples_beyond(planes, stream, count) if planes else none_safe
    samples = samples.on_side(False, stream.child("plain"), count)
    picks = stream.child("states").normals(1, len(samples.weights))
    return samples._replace(u=view.whole_point(np.vstack([samples.u, picks]))).times(probability)
