"""This module checks one entry of `[variables]`, and expands it into components."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import PlainValidator, WithJsonSchema, model_validator

from relstudy.errors import Mistake, nearest
from relstudy.keys import keyed
from relstudy.settings import NUMERIC, Count, Fraction, Numbers, Settings, Value, as_tuple, whole
from relstudy.variables import families, marginals
from relstudy.variables.dependence import ConditionalLaw
from relstudy.variables.fits import predictive
from relstudy.variables.fits.sample import Sample, checked, most_likely

MAX_VARIABLES = 100_000
"""All variables together may have this many components."""

NUMBER_KEYS: tuple[str, ...] = ("mean", "sd", "cov", "median", "log_sd", "lower", "mode", "upper", "value", "n", "p")
NUMBER_KEYS += ("location", "scale", "shape", "shift", "maximum_of")
TABLE_KEYS = ("values", "probabilities")  # lists that describe one component
_OPEN_ENDS = (("lower", -math.inf), ("upper", math.inf))
_SPELLINGS = {name.replace("_", ""): name for name in families.FORMS}
_SYNONYMS = {
    "gauss": "normal",
    "gaussian": "normal",
    "deterministic": "constant",
    "fixed": "constant",
    "categorical": "discrete",
}


def _dist(raw: Any) -> str:
    if not isinstance(raw, str):
        raise Mistake(f"must be the name of a distribution, got {raw!r:.60}", nearest("", families.FORMS))
    name = raw.strip().lower()
    if name.startswith(families.SCIPY):
        return name
    if known := _SPELLINGS.get(name.replace("_", "").replace("-", "").replace(" ", "").replace("é", "e")):
        return known
    raise Mistake(f"unknown distribution {raw!r:.60}", nearest(_SYNONYMS.get(name, name), families.FORMS))


@keyed("Run", "marginal", "length")
class ComponentRun(NamedTuple):
    """A run is a stretch of neighbouring components that share a distribution, or a constant value."""

    marginal: marginals.Marginal | float
    length: int


def by_component(runs: Iterable[ComponentRun]) -> list[marginals.Marginal | float]:
    return [marginal for marginal, length in runs for _ in range(length)]


class VariableSettings(Settings):
    """A random variable, or a vector of independent ones. A list in place of a number gives one per component."""

    dist: Annotated[str, PlainValidator(_dist), WithJsonSchema({"type": "string", "examples": list(families.FORMS)})]
    """The distribution: a name such as normal, lognormal or gumbel, or scipy.stats.NAME."""
    mean: Numbers | None = None
    """The mean of the variable itself, before any truncation."""
    sd: Numbers | None = None
    """The standard deviation of the variable itself. 0 makes a constant."""
    cov: Numbers | None = None
    """The coefficient of variation, sd / |mean|, as a fraction."""
    median: Numbers | None = None
    """For lognormal, with log_sd."""
    log_sd: Numbers | None = None
    """For lognormal, the standard deviation of the natural logarithm."""
    location: Numbers | None = None
    """For gumbel, gumbel_min and gev, with scale."""
    scale: Numbers | None = None
    """A native parameter, in place of the moments."""
    shape: Numbers | None = None
    """For weibull, frechet and gamma, with scale. For gev it is ξ, which is positive for a heavy upper tail."""
    shift: Numbers | None = None
    """Beside native parameters, where a family that would start at 0 starts."""
    lower: Numbers | None = None
    """The lower end of uniform, beta and triangular. It truncates the others."""
    mode: Numbers | None = None
    """The peak of triangular."""
    upper: Numbers | None = None
    """The upper end of uniform, beta and triangular. It truncates the others."""
    value: Numbers | None = None
    """The value of a constant."""
    n: Numbers | None = None
    """For binomial, the number of trials."""
    p: Numbers | None = None
    """For bernoulli, the probability of 1; for binomial, that of success in one trial."""
    values: Numbers | None = None
    """For discrete, the values that the variable can take."""
    probabilities: Numbers | None = None
    """For discrete, the probability of each value. They sum to 1."""
    params: dict[str, Numbers] | None = None
    """The parameters of a scipy.stats distribution, by SciPy's names."""
    data: Numbers | None = None
    """Measured values to fit the distribution to: a list, a vector parameter, or { file, column }."""
    fit: Literal["predictive", "mle"] | None = None
    """predictive, the default, carries the uncertainty of few data. mle takes the likeliest parameters as certain."""
    maximum_of: Numbers | None = None
    """Makes the variable the largest of this many periods, each of which has the distribution that is given."""
    characteristic: Fraction | None = None
    """The quantile that a partial factor refers to, such as 0.05. Without it, the mean."""
    nominal: Numbers | None = None
    """The characteristic value itself, in place of a quantile."""
    size: Annotated[int, PlainValidator(whole(1, MAX_VARIABLES)), NUMERIC] | None = None
    """Makes a vector of this many independent components."""
    renews: Count | None = None
    """With [time], the variable is drawn anew after this many periods. Without it, it is drawn once."""

    @model_validator(mode="before")
    @classmethod
    def _without_open_ends(cls, table: Any) -> Any:
        """`upper = inf` truncates nothing. The families that need their bounds still refuse it."""
        if not isinstance(table, dict) or str(table.get("dist")).strip().lower() in families.BOUNDED:
            return table
        return {key: value for key, value in table.items() if (key, value) not in _OPEN_ENDS}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.params is not None and not self.dist.startswith(families.SCIPY):
            raise Mistake(f"does not apply to {self.dist}", "Only a scipy.stats distribution takes it.", "params")
        if self.fit is not None and self.data is None:
            raise Mistake("needs data", "Give data, or remove it.", "fit")
        size, _ = self.expand()
        if self.nominal is not None and self.characteristic is not None:
            raise Mistake("cannot be given beside characteristic", "Keep either the value or the quantile.", "nominal")
        self._check_nominal(size)
        return self

    def _check_nominal(self, size: int | None) -> None:
        if isinstance(self.nominal, tuple) and len(self.nominal) != size:
            raise Mistake(f"has {len(self.nominal)} values", "Give one number, or one per component.", "nominal")

    @property
    def sample(self) -> Sample | None:
        """This holds the data, if there are any."""
        return None if self.data is None else checked(self.dist, self.data, self.numbers)

    @property
    def numbers(self) -> dict[str, Value]:
        """These are the family's parameters that are given."""
        own = self.__dict__
        return {key: own[key] for key in NUMBER_KEYS if own[key] is not None}

    def expand(self) -> tuple[int | None, tuple[ComponentRun, ...]]:
        """Returns the size, which is None for a scalar, and the components."""
        numbers = self.numbers
        params = dict(sorted(self.params.items())) if self.params else {}
        table = tuple((key, as_tuple(value)) for key in TABLE_KEYS if (value := getattr(self, key)) is not None)
        component: Callable[..., marginals.Marginal | float] = partial(families.component, self.dist)
        if (sample := self.sample) and self.fit != "mle" and not table:
            component = partial(predictive.component, sample)
        else:
            numbers.update(most_likely(sample) if sample else ())
            families.check_keys(self.dist, (*numbers, *dict(table)))
        length = self._list_length(numbers | {f"params.{key}": value for key, value in params.items()})
        if length is None:
            marginal = component((*numbers.items(), *table), tuple(params.items()))
            return self.size, (ComponentRun(marginal, self.size or 1),)
        runs: list[ComponentRun] = []
        for index in range(length):
            try:
                marginal = component(_pick(numbers, index) + table, _pick(params, index))
            except Mistake as mistake:
                raise Mistake(f"{mistake.cause} (component {index})", mistake.remedy, mistake.key) from None
            before = runs.pop().length if runs and runs[-1].marginal == marginal else 0
            runs.append(ComponentRun(marginal, before + 1))
        return length, tuple(runs)

    def law(self) -> ConditionalLaw | None:
        """Returns what gives the values if the distribution is itself random. `expand` then gives their marginals."""
        if self.fit != "mle" and (sample := self.sample) and (self.renews or (self.expand()[0] or 1) > 1):
            return predictive.law(sample, self.numbers)
        return None

    def _list_length(self, given: dict[str, Value]) -> int | None:
        if not (lengths := {key: len(value) for key, value in given.items() if isinstance(value, tuple)}):
            return None
        first, length = ("size", self.size) if self.size else next(iter(lengths.items()))
        for key, other in lengths.items():
            if other != length:
                raise Mistake(f"has {other} values, but {first} gives {length}", "Give one per component.", key)
            if other > MAX_VARIABLES:
                raise Mistake(f"has {other:,} values, and the limit is {MAX_VARIABLES:,}", "Use fewer.", key)
        return length


def _pick(given: dict[str, Value], index: int) -> tuple[tuple[str, float], ...]:
    return tuple((key, value[index] if isinstance(value, tuple) else value) for key, value in given.items())
