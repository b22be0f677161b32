"""A seed makes a problem with an exact answer, of 2 to 200 variables and with `pf` from about 1e-3 to 1e-8.

Seeds 0 to 999 are for tuning. Those from 1000 on give the published figures, so no rule may be tuned on them.

The seeds take the kinds in turn, and each kind's shapes in turn. A shape is a function of `Dice`, in its kind's module.
Any edit to a shape changes its problems, so the calibration must then be run afresh.
"""

from dataclasses import replace

from relstudy.formula import definitions_behind, parse
from tests.generated import barriers, modes, sums, switches
from tests.generated.parts import Dice
from tests.problems import Known

FIRST_PUBLISHED = 1000
KINDS = {"sums": sums.SHAPES, "switches": switches.SHAPES, "barriers": barriers.SHAPES, "modes": modes.SHAPES}


def generate(seed, pf=None):
    """Returns the seed's problem, with its shape as `trait`. Given a `pf` up to 0.02, it aims at that one instead."""
    kind = list(KINDS)[seed % len(KINDS)]
    shape = KINDS[kind][seed // len(KINDS) % len(KINDS[kind])]
    draft = shape(Dice(seed, pf))
    tables = {
        "parameters": draft.parameters,
        "variables": draft.variables,
        "correlation": {"pairs": draft.pairs} if draft.pairs else {},
        "model": {"g": draft.g} | ({"define": draft.define} if draft.define else {}),
    }
    hidden = 0.0 if draft.evident is None else float(1 - draft.evident / draft.pf)
    tables = {name: table for name, table in tables.items() if table}
    return Known(f"{kind}-{seed}", tables, float(draft.pf), trait=shape.__name__, hidden=hidden)


def black_box(known):
    """Returns the same problem as a vectorised Python function, in which a method sees no formula."""
    model = known.tables["model"]
    g, define = model["g"], model.get("define", {})
    order = definitions_behind(parse(g).names, {name: parse(text) for name, text in define.items()})

    def margin(**values):
        for name in order:
            values[name] = parse(define[name]).evaluate(values)
        return parse(g).evaluate(values)

    return replace(known, name=f"{known.name}-black-box", tables=known.tables | {"model": {"python": margin}})
