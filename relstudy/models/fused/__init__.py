"""Long runs of a formula model take one compiled path, from random bits to the limit state's values.

It draws other numbers than `Stream.normals`, so only the study may decide where it begins: at a fixed sample of each
run. The samples before that keep a short study free of compiling. What the kernel cannot do, NumPy does on the same
draws.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from relstudy.fused import KEEP_ALL, FusedBlock, Parts, Range
from relstudy.models.fused import maps, ziggurat
from relstudy.models.fused.formulas import MOST_NODES, RowFormulas
from relstudy.models.model import FormulaModel
from relstudy.problem import Array
from relstudy.variables.marginals import Lognormal, Marginal, Normal
from relstudy.variables.space import JointSpace

# NumPy takes about 50 ms for so many normals. Another distribution costs it several times as much as a normal does.
_PLAIN_NUMBERS, _DEARER = 10**7, 5
_LEAST_BATCH = 200  # samples; a smaller block would leave most of a tile empty
_NO_PARTS = Parts(np.zeros(1, np.int64), np.empty((0, 0)), np.empty(0))


@dataclass(frozen=True)
class FusedPath:
    """This class implements `fused.Fused`."""

    space: JointSpace = field(compare=False)
    model: FormulaModel = field(compare=False)
    key: bytes
    """Paths with the same key share their tables."""

    @cached_property
    def start(self) -> float:
        runs = (run for variable in self.space.variables.values() for run in variable.runs)
        dear = sum(n for each, n in runs if isinstance(each, Marginal) and type(each) not in (Normal, Lognormal))
        cost = self.space.dim + (_DEARER - 1) * dear
        return _PLAIN_NUMBERS / cost if cost and self.model.batch >= _LEAST_BATCH else np.inf

    def draw(
        self, seed: bytes, n: int, parts: Parts | None = None, safe: Range = KEEP_ALL, *, evaluate: bool = True
    ) -> FusedBlock:
        from relstudy.models.fused import kernel, normals
        from relstudy.system.vectors import TILE

        table, formulas = _tables(self) if evaluate else (maps.NONE, None)
        function = formulas and formulas.compiled()
        dim, rows = self.space.dim, len(self.model.formulas.results) if function else len(table.kinds)
        u, out = np.empty((dim, n)), np.empty((rows, n))
        tiles = np.empty((dim + 1) * TILE), np.empty((dim + rows) * TILE), np.empty(TILE, np.uint64)
        state = np.resize(np.frombuffer(seed, "<u8"), normals.WORDS)
        given = tuple(ziggurat.tables()), tuple(parts or _NO_PARTS), tuple(table), function or (0, np.empty(0))
        stored = kernel.run(state, *given, safe if function else KEEP_ALL, tiles, u, out)
        if function:
            return FusedBlock(u[:, :stored], out[:, :stored])
        return FusedBlock(u, None if not rows else formulas.plain(out) if formulas else self._by_vectors(out))

    def _by_vectors(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            results, _ = self.model.evaluate(
                {each.name: each.value(x) for each in self.space.variables.values()}, x.shape[1]
            )
        return np.array(results, ndmin=2)


@lru_cache(maxsize=8)
def _tables(path: FusedPath) -> tuple[maps.MapTable, RowFormulas | None]:
    """Formulas that are too long to spell out are left to the model."""
    if (table := maps.table_of(path.space)) is None:
        return maps.NONE, None
    formulas = RowFormulas(path.space, path.model)
    return table, formulas if len(formulas.nodes) <= MOST_NODES else None
