"""This kernel evaluates a `Spline` in one pass, to the same bits as its plain version."""

from relstudy.problem import Array
from relstudy.system.compiled import compiled


@compiled
def evaluate(pieces: Array, density: float, offset: float, u: Array, y: Array) -> None:
    last = pieces.shape[1] - 1.0
    for at in range(len(u)):
        t = u[at] * density + offset
        piece = int(min(t, last)) if t > 0 else 0
        t -= piece
        y[at] = ((pieces[0, piece] * t + pieces[1, piece]) * t + pieces[2, piece]) * t + pieces[3, piece]
