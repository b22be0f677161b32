"""Long runs of a formula model take one compiled path, from random bits to the limit state's values.

It draws other numbers than `Stream.normals`, so only the study may decide where it begins: at a fixed sample of each
run. The samples before that keep a short study free of compiling. What the kernel cannot do, NumPy does on the same
draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from relstudy.fused import KEEP_ALL, FusedBlock, Parts, Range, Tally
from relstudy.models.fused import maps, ziggurat
from relstudy.models.fused.formulas import MOST_NODES, RowFormulas
from relstudy.models.model import FormulaModel
from relstudy.problem import Array
from relstudy.variables.marginals import Lognormal, Marginal, Normal
from relstudy.variables.space import JointSpace

# NumPy takes about 50 ms for so many normals. Another distribution costs it several times as much as a normal does.
_PLAIN_NUMBERS, _DEARER = 10**7, 5
_LEAST_BATCH = 200  # samples; a smaller block would leave most of a tile empty
_NOTHING = np.empty(0)
_NO_PARTS, _NO_TALLY = Parts(np.zeros((1, 1), np.int64), np.empty((0, 0)), _NOTHING), (0, _NOTHING, 0.0, 1.0)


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

    @property
    def is_compiled(self) -> bool:
        formulas = _tables(self)[1]
        return bool(formulas and formulas.compiled())

    def draw(
        self, seed: bytes, n: int, parts: Parts | None = None, safe: Range = KEEP_ALL, *, evaluate: bool = True
    ) -> FusedBlock:
        table, formulas = _tables(self) if evaluate else (maps.NONE, None)
        function = formulas.compiled() if formulas else None
        rows = len(self.model.formulas.results) if function else len(table.kinds)
        u, out = np.empty((self.space.dim, n)), np.empty((rows, n))
        stored = self._run(table, function, [seed], [n], parts, _NO_TALLY, safe if function else KEEP_ALL, u, out)
        if function:
            return FusedBlock(u[:, :stored], out[:, :stored])
        return FusedBlock(u, None if not rows else formulas.plain(out) if formulas else self._by_vectors(out))

    def tally(
        self, seeds: Sequence[bytes], sizes: Sequence[int], parts: Parts | None, threshold: float, tally: Tally
    ) -> Array:
        table, formulas = _tables(self)
        assert formulas is not None
        to_g = (float(threshold), -1.0) if self.model.has_response else (0.0, 1.0)
        given, u = (tally.address, tally.numbers, *to_g), np.empty((self.space.dim, 0))
        rows = np.zeros((len(sizes), tally.columns))
        return rows[: self._run(table, formulas.compiled(), seeds, sizes, parts, given, KEEP_ALL, u, rows)]

    def _run(
        self,
        table: maps.MapTable,
        function: tuple[int, Array] | None,
        seeds: Sequence[bytes],
        sizes: Sequence[int],
        parts: Parts | None,
        *rest: Any,
    ) -> int:
        from relstudy.models.fused import kernel

        model = *ziggurat.tables(), tuple(table), *self._room
        blocks = np.frombuffer(b"".join(seeds), "<u8").reshape(-1, 4), np.array(sizes, np.intp)
        return kernel.run(model, function or (0, _NOTHING), blocks, tuple(parts or _NO_PARTS), *rest)

    @cached_property
    def _room(self) -> tuple[Any, ...]:
        """This holds the generators' state, `u` with a row of scores, `x` with the results, and a row of notes.

        Each piece of work has its own path, so no two threads share it.
        """
        from relstudy.models.fused.normals import WORDS
        from relstudy.system.vectors import TILE, aligned

        latent, x = (aligned((self.space.dim + more) * TILE) for more in (1, len(self.model.formulas.results)))
        return np.empty(WORDS, np.uint64), latent, x, np.empty(TILE, np.uint64)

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
