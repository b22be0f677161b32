"""The model at one point has formulas that say what failure is, over the variables and the outputs of a source."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from relstudy.errors import CellError, Mistake, nearest
from relstudy.formula import parse, switches
from relstudy.formula.systems import SystemFormula, parse_system
from relstudy.gates import System
from relstudy.keys import keyed
from relstudy.models.source import UNNAMED, Source, as_values
from relstudy.problem import Array, Branch, Outputs, Switched, Values
from relstudy.settings import Parameter
from relstudy.timeline import PERIOD


@keyed("Formulas", "results", "has_response", "modes", "system", "definitions", "reads")
@dataclass(frozen=True)
class Formulas:
    """The formulas are the part of a model that is the same at all points."""

    results: tuple[str, ...]
    """These give `g`, the response, or each mode's result. There are none if the source gives the result itself."""
    has_response: bool
    modes: tuple[str, ...] = ()
    system: str = "series"
    """This is "series", "parallel", or a formula of the modes."""
    definitions: tuple[tuple[str, str], ...] = ()
    """The results need these names and formulas. Each comes after those that it uses."""
    reads: tuple[str, ...] = ()
    """The results and definitions use these variables, parameters and outputs."""
    observed: tuple[tuple[str, str], ...] = ()
    """`statistics` describes these outputs, each given by its label and its name."""

    @property
    def word(self) -> str:
        return "response" if self.has_response else "g"

    @property
    def keys(self) -> list[str]:
        return [f"g.{mode}" for mode in self.modes] or [self.word]

    @property
    def system_formula(self) -> SystemFormula | None:
        return None if self.system in ("series", "parallel") else parse_system(self.system, self.modes)

    @cached_property
    def has_switches(self) -> bool:
        return any(switches.has_switches(parse(text)) for _, text in self.keyed())

    def keyed(self) -> list[tuple[str, str]]:
        """Returns every formula with its key under `[model]`."""
        defined = [(f"define.{name}", text) for name, text in self.definitions]
        return [*defined, *zip(self.keys, self.results, strict=False)]


@lru_cache(maxsize=256)
def misfits(
    formulas: Formulas, shapes: tuple[tuple[str, int | None], ...], parameters: tuple[tuple[str, Parameter], ...]
) -> tuple[Mistake, ...]:
    """Finds unknown names, wrong indices and unequal sizes in the formulas, given the sizes of what they may read."""
    known, found = dict(shapes), []
    broken: set[str] = set()
    names = [name for name, _ in formulas.definitions]
    for position, (key, text) in enumerate(formulas.keyed()):
        name = names[position] if position < len(names) else ""
        try:
            if not broken.isdisjoint(parse(text).names):
                broken.add(name)
            elif name:
                known[name] = parse(text).shape(known, dict(parameters))
            elif size := parse(text).shape(known, dict(parameters)):
                raise Mistake(f"gives {size} values for a sample", "Reduce them to one with min, max, sum or an index.")
        except Mistake as mistake:
            broken.add(name)
            found.append(mistake.under(key))
    return tuple(found)


@dataclass(frozen=True)
class FormulaModel:
    """This class implements `problem.Model`."""

    formulas: Formulas
    parameters: Mapping[str, Parameter]  # only those that the formulas or the source read
    source: Source | None
    batch: int
    invalid: Literal["bounds", "failure", "safe"]
    has_period: bool = False
    """If true, `t` is the period. A source that takes whole batches gets it as one number."""

    @property
    def modes(self) -> tuple[str, ...]:
        return self.formulas.modes

    @cached_property
    def system(self) -> System:
        if formula := self.formulas.system_formula:
            return formula.at(self.parameters)
        return "series" if self.formulas.system == "series" else "parallel"

    @property
    def has_response(self) -> bool:
        return self.formulas.has_response

    @property
    def result(self) -> str:
        return self.formulas.results[0] if self.formulas.results and not self.modes else ""

    @property
    def has_switches(self) -> bool:
        return self.formulas.has_switches

    @property
    def is_a_sum(self) -> bool:
        steps = (step for _, text in self.formulas.keyed() for step in parse(text).steps)
        return self.source is None and all(action in (np.add, np.subtract) for action, operands in steps if operands)

    @property
    def is_dynamic(self) -> bool:
        return self.source is not None and self.source.outputs is not None and not self.source.journal_calls

    @property
    def is_fast_black_box(self) -> bool:
        return self.source is not None and self.source.outputs is None and not self.source.journal_calls

    def switched(
        self, values: Values, n: int, opened: Collection[int], pins: Collection[Branch], measure_all: bool = False
    ) -> Switched:
        board, known = switches.Switchboard(n, opened, pins, measure_all), {**values, **as_values(self.parameters)}
        for name, text in self.formulas.definitions:
            known[name] = board.evaluate(parse(text), known)
        results = [np.atleast_2d(board.evaluate(parse(text), known)) for text in self.formulas.results]
        return Switched([np.broadcast_to(each, (len(each), n)) for each in results], board.margins, board.extremes)

    def evaluate(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        formulas = self.formulas
        values = {**as_values(self.parameters), **variables}
        outputs: dict[str, Any] = {}
        errors: Mapping[int, str] = {}
        if self.source is not None:
            if self.has_period and not self.source.journal_calls:
                values[PERIOD] = float(values[PERIOD][0])
            given = self.source({name: values[name] for name in self.source.reads}, n)
            outputs, errors = dict(given.values), given.errors
            if len(errors) == n:
                return np.full((len(self.modes), n) if self.modes else n, np.nan), Outputs({}, errors)
            if self.source.outputs is None:
                self._check(outputs, values)
            values = {**outputs, **values}
        for name, text in formulas.definitions:
            values[name] = outputs[name] = parse(text).evaluate(values)
        results = [parse(text).evaluate(values) for text in formulas.results] or [self._given_result(outputs)]
        results = [np.full(n, result, float) if np.shape(result) != (n,) else result for result in results]
        g: Array = np.array(results) if self.modes else results[0]
        if errors:
            # A formula that does not use the output that failed must not make the sample valid again.
            g = g.copy()
            g[..., list(errors)] = np.nan
        outputs.pop(UNNAMED, None)
        for key, result in zip(formulas.keys, results, strict=True):
            outputs[key if values.get(key, result) is result else f"model.{key}"] = result
        return g, Outputs(outputs, errors)

    def _check(self, outputs: Values, inputs: Values) -> None:
        """Checks the formulas against the outputs of a source that names them only when it is called."""
        defined = [name for name, _ in self.formulas.definitions]
        for name in outputs:
            if name in defined or (name in inputs and name in self.formulas.reads):
                raise CellError(f"The model's output {name!r} has a name that the study defines too. Rename one.")
        if UNNAMED in outputs and self.formulas.results:
            word = self.formulas.word
            raise CellError(f"The model gives one unnamed result. Remove model.{word}, or give outputs by name.")
        shapes = {name: len(value) if np.ndim(value) == 2 else None for name, value in {**outputs, **inputs}.items()}
        if found := misfits(self.formulas, tuple(shapes.items()), tuple(self.parameters.items())):
            raise CellError(f"{found[0].under('model')} The model's outputs are: {', '.join(outputs)}.")

    def _given_result(self, outputs: Values) -> Any:
        word = self.formulas.word
        if (result := outputs.get(UNNAMED, outputs.get(word))) is None:
            raise CellError(f"No output is named {word!r}, so set model.{word}. {nearest(word, outputs)}")
        if np.ndim(result) == 2:
            raise CellError(f"The model gives {len(result)} values of {word} for a sample. Make it give one.")
        return result
