"""This module writes the kernels that integrate state formulas, and that average them over sigma points."""

from collections.abc import Sequence

from relstudy.formula.codegen import KernelSource, indented, listed, numbered, write_formulas
from relstudy.formula.graph import Graph
from relstudy.models.dynamics.noise import TAPS

TILE = 128
"""One call of the integrator takes at most this many waves. All that they need in a step fits the fastest cache."""

_ROW = TILE + 8  # rows a power of two apart would compete for the same places in the cache

# Waves are the innermost loop, and all that it writes lies in one array at fixed distances. The compiler can then see
# that nothing overlaps, and uses vector instructions.
_INTEGRATE = """

@compiled(fastmath={{"contract"}})
def kernel({excitation}, constants, timed, dt, every, path, peaks):
    n = np.uint64(min(peaks.shape[1], {tile}))
    work = np.zeros({size})
    for i in range({states}):
        for lane in range(n):
            work[i * {row} + lane] = path[0, i, lane]
            work[({states} + i) * {row} + lane] = abs(path[0, i, lane])
    for i in range(len(constants)):
        for lane in range(n):
            work[{constants_at} + i * {row} + lane] = constants[i, lane]
    noise = work[{noise_at}:]
    {excite}
        {read_timed}
        for lane in range(n):
            {runge_kutta}
        if (step + 1) % every == 0:
            kept = path[(step + 1) // every]
            for i in range({states}):
                state = work[i * {row} :]
                for lane in range(n):
                    kept[i, lane] = state[lane]
    for i in range({states}):
        for lane in range(n):
            # A state that has once been infinite or NaN stays so.
            peaks[i, lane] = work[({states} + i) * {row} + lane] + 0 * work[i * {row} + lane]
"""

# An excitation opens the loop over the steps, and fills three rows of `noise`: at a step's start, middle and end.
_NOISE = """\
for step in range(len(first) // 2):
        for lane in range(n):
            noise[lane] = noise[np.uint64({two_rows}) + lane]
        for half in range(1 if step else 0, 3):
            near, out = grid[first[2 * step + half] :], noise[half * {row} :]
            {read_taps}
            for lane in range(n):
                out[lane] = {interpolated}"""

# A record is linear between its values, and each of its steps has so many `parts`. The fourth row holds each lane's
# time step, which is 0 once it has made its `steps`; the fifth, its slope per half step; and the sixth, its next value.
_RECORDS = """\
ahead, slope, pace = noise[5 * {row} :], noise[4 * {row} :], noise[3 * {row} :]
    for lane in range(n):
        ahead[lane] = factors[lane] * ground[starts[lane]]
        pace[lane] = dt
    shortest, part, reached = steps.min(), 0, 0
    for step in range(steps.max()):
        if part == 0:
            reached += 1
            for lane in range(n):
                at, last = starts[lane] + reached, stops[lane] - 1
                value = factors[lane] * ground[np.uint64(min(at, last))] if at <= last else 0.0
                slope[lane] = (value - ahead[lane]) * (0.5 / parts)
                noise[np.uint64({two_rows}) + lane] = ahead[lane]
                ahead[lane] = value
        part = part + 1 if part + 1 < parts else 0
        if step >= shortest:
            for lane in range(n):
                pace[lane] = dt if step < steps[lane] else 0.0
        for lane in range(n):
            noise[lane] = start = noise[np.uint64({two_rows}) + lane]
            noise[np.uint64({row}) + lane] = start + noise[np.uint64(4 * {row}) + lane]
            noise[np.uint64({two_rows}) + lane] = start + 2 * noise[np.uint64(4 * {row}) + lane]"""

# Here the points are the innermost loop. It writes nothing to memory, so it too can use vector instructions.
_SUMS = """

@compiled(fastmath={{"contract", "reassoc"}})
def kernel(mean, reads, root, points, weights, constants, timed):
    out = np.empty(({results}, len(weights), mean.shape[1]))
    for lane in range(mean.shape[1]):
        {before}
        for p in range(points.shape[1]):
            {inside}
        {after}
    return out
"""


def integrator(graph: Graph, rates: Sequence[int]) -> KernelSource:
    excite = _NOISE.format(
        row=_ROW,
        two_rows=2 * _ROW,
        read_taps=indented([f"tap{k} = taps[2 * step + half, {k}]" for k in range(TAPS)], 3),
        interpolated=" + ".join(f"tap{k} * near[{k}, lane]" for k in range(TAPS)),
    )
    return _runge_kutta(graph, rates, "grid, first, taps", excite, own_steps=False)


def record_integrator(graph: Graph, rates: Sequence[int]) -> KernelSource:
    """Each lane has a record of its own, `ground[start:stop]` times its factor."""
    excite = _RECORDS.format(row=_ROW, two_rows=2 * _ROW)
    return _runge_kutta(graph, rates, "ground, starts, stops, factors, steps, parts", excite, own_steps=True)


def _runge_kutta(graph: Graph, rates: Sequence[int], excitation: str, excite: str, own_steps: bool) -> KernelSource:
    """Writes the classical Runge–Kutta method from `path[0]`, which fills `peaks`, and `path` every `every` steps."""
    states = range(len(rates))
    formulas = write_formulas(graph, rates, states)
    peaks_at, noise_at, constants_at = len(rates), 2 * len(rates), 2 * len(rates) + (6 if own_steps else 3)
    dt = "h" if own_steps else "dt"

    def cell(row: int) -> str:
        return f"work[np.uint64({row * _ROW}) + lane]"

    def stage(number: int, half: int, step: str) -> str:
        at = [f"z{i} + {step} * k{number - 1}_{i}" if step else f"z{i}" for i in states]
        given = [cell(noise_at + half), *numbered("c", formulas.constants), *numbered(f"e{half}_", formulas.timed)]
        return f"{listed(numbered(f'k{number}_', states))} = formulas({listed([*at, *given])})"

    lines = [f"z{i} = {cell(i)}" for i in states]
    lines += [f"c{i} = {cell(constants_at + i)}" for i in range(len(formulas.constants))]
    lines += [f"h = {cell(noise_at + 3)}"] * own_steps
    lines += [stage(1, 0, ""), stage(2, 1, f"{dt} / 2"), stage(3, 1, f"{dt} / 2"), stage(4, 2, dt)]
    sixth = "h * (1 / 6)" if own_steps else "dt / 6"
    for i in states:
        lines.append(f"{cell(i)} = z{i} = z{i} + {sixth} * (k1_{i} + 2 * (k2_{i} + k3_{i}) + k4_{i})")
        lines.append(f"{cell(peaks_at + i)} = max({cell(peaks_at + i)}, abs(z{i}))")
    timed = [f"e{half}_{i} = timed[2 * step + {half}, {i}]" for half in range(3) for i in range(len(formulas.timed))]
    text = _INTEGRATE.format(
        tile=TILE,
        row=_ROW,
        excitation=excitation,
        excite=excite,
        size=(constants_at + len(formulas.constants)) * _ROW,
        states=len(rates),
        noise_at=noise_at * _ROW,
        constants_at=constants_at * _ROW,
        read_timed=indented(timed, 2),
        runge_kutta=indented(lines, 3),
    )
    return KernelSource(formulas.text + text, formulas.constants, formulas.timed)


def summation(graph: Graph, results: Sequence[int], reads: Sequence[int]) -> KernelSource:
    """Writes `state_space.Term.sums` for the results, which depend on the states in `reads` alone."""
    formulas = write_formulas(graph, results, reads)
    states = range(len(reads))
    sums = [(i, j) for i in range(len(results)) for j in range(1 + len(reads))]
    before = [f"m{i} = mean[reads[{i}], lane]" for i in states]
    before += [f"r{i}_{j} = root[{i}, {j}, lane]" for i in states for j in range(i + 1)]
    before += [f"c{i} = constants[{i}, lane]" for i in range(len(formulas.constants))]
    before += [f"e{i} = timed[{i}]" for i in range(len(formulas.timed))]
    before += [f"s{i}_{j} = 0.0" for i, j in sums]
    last = states[-1]
    at = [" + ".join([f"m{i}", *(f"r{i}_{j} * points[{j}, p]" for j in range(min(i + 1, last)))]) for i in states]
    given = ["0.0", *numbered("c", formulas.constants), *numbered("e", formulas.timed)]
    inside = [f"middle, side = {at[last]}, r{last}_{last} * points[{last}, p]"]
    for name, sign in ("g", "+"), ("h", "-"):
        point = [*at[:last], f"middle {sign} side"]
        inside.append(f"{listed(numbered(name, results))} = formulas({listed([*point, *given])})")
    inside += [f"s{i}_{j} += weights[{j}, p] * (g{i} {'-' if j > last else '+'} h{i})" for i, j in sums]
    after = [f"out[{i}, {j}, lane] = s{i}_{j}" for i, j in sums]
    text = _SUMS.format(
        results=len(results), before=indented(before, 2), inside=indented(inside, 3), after=indented(after, 2)
    )
    return KernelSource(formulas.text + text, formulas.constants, formulas.timed)
