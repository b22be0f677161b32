"""The model of `statistics` gives the outputs that were asked for, and need not say what failure is."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relstudy.errors import CellError, nearest
from relstudy.formula import inputs_behind, parse
from relstudy.gates import system_g
from relstudy.models.model import FormulaModel
from relstudy.models.source import UNNAMED, as_values
from relstudy.problem import Array, Outputs, Values

RESULT = ""
"""In `Formulas.observed`, this stands for `g` or the response."""
NO_RESULT = ("0",)
"""These are `Formulas.results` where only named outputs are asked for."""


@dataclass(frozen=True)
class ObservedModel(FormulaModel):
    """A sample is invalid if any of those outputs is not finite. All of them are then NaN, and so is the result."""

    @cached_property
    def inputs(self) -> Mapping[str, frozenset[str]]:
        """Each output may depend on these names."""
        return {label: frozenset(self._behind(name)) for label, name in self.formulas.observed}

    def _behind(self, name: str) -> Iterator[str]:
        formulas = self.formulas
        define = {key: parse(text) for key, text in formulas.definitions}
        texts = dict(zip(formulas.keys, formulas.results, strict=False))
        own = texts.values() if name == RESULT else [texts[name]] if name in texts and self.modes else None
        names = inputs_behind([name] if own is None else (used for text in own for used in parse(text).names), define)
        yield from names
        # Only a call can tell which names are the outputs of a function, so all but its own inputs may be.
        if self.source is not None and (not texts or names - self.source.reads - self.parameters.keys()):
            yield from self.source.reads

    def evaluate(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        g, given = super().evaluate(variables, n)
        if len(given.errors) == n:
            return g, given
        known = {**given.values, **as_values(self.parameters), **variables}
        known[RESULT] = system_g(self.system, g) if self.modes else g
        found, errors, invalid = {}, dict(given.errors), np.zeros(n, bool)
        invalid[list(errors)] = True
        for label, name in self.formulas.observed:
            if name not in known:
                remedy = nearest(name, [other for other in given.values if other not in self.formulas.keys])
                raise CellError(f"The model has no output {name!r}, which the method's `of` names. {remedy}")
            found[label] = value = np.broadcast_to(np.asarray(known[name], float), (*np.shape(known[name])[:-1], n))
            if (faulty := ~np.isfinite(np.atleast_2d(value)).all(axis=0) & ~invalid).any():
                errors |= dict.fromkeys(np.flatnonzero(faulty).tolist(), f"{label} is NaN or infinite")
                invalid |= faulty
        if np.isnan(g).any():  # only a mode that was not asked for is NaN in a valid sample
            g = np.where(np.isnan(g), 0, g)
        if errors:
            g, found = np.where(invalid, np.nan, g), {key: np.where(invalid, np.nan, x) for key, x in found.items()}
        return g, Outputs(found, errors)

    def _check(self, outputs: Values, inputs: Values) -> None:
        if UNNAMED in outputs and self.formulas.results == NO_RESULT:
            raise CellError("The model gives one unnamed result. Remove the method's `of`, or give outputs by name.")
        super()._check(outputs, inputs)

    def _given_result(self, outputs: Values) -> Any:
        [(label, _)] = self.formulas.observed
        named = [name for name in (UNNAMED, label, "response") if name in outputs]
        if not named:
            raise CellError(f"Say which outputs to describe, with the method's `of`. They are: {', '.join(outputs)}.")
        if np.ndim(result := outputs[named[0]]) == 2:
            raise CellError(f"The model gives {len(result)} values of {label} for a sample. Give them another name.")
        return result
