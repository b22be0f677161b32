"""A Python function or a program gets one record at a time, beside the variables."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

from relstudy.bundle import Bundle
from relstudy.errors import Mistake
from relstudy.models.command import CommandSettings
from relstudy.models.command.program import Program
from relstudy.models.python import PythonSettings
from relstudy.models.python.calling import Whole
from relstudy.models.python.function import PythonFunction
from relstudy.models.records.accelerogram import Accelerogram
from relstudy.models.records.ground import GROUND, GROUND_DT, GROUND_POINTS, Ground
from relstudy.models.source import Context, Source
from relstudy.problem import Outputs, Shapes, Values
from relstudy.state_space import RECORD

S = TypeVar("S", bound=Source)
FILE = "ground.txt"
_GIVEN = (GROUND, GROUND_DT, GROUND_POINTS)


@dataclass(frozen=True)
class Shaken(Source, Generic[S]):
    revision: ClassVar[int] = 1

    inner: S
    ground: Ground

    @property
    def shaken_by(self) -> Ground:
        return self.ground

    @property
    def identity(self) -> Any:
        return ["shaken", self.revision, self.inner.identity, self.ground.identity]

    @property
    def reads(self) -> frozenset[str]:
        return self.inner.reads.difference(_GIVEN) | self.ground.reads

    @property
    def outputs(self) -> Shapes | None:
        return self.inner.outputs

    @property
    def batch(self) -> int:
        return self.inner.batch

    @property
    def time_limit(self) -> float | None:
        return self.inner.time_limit

    @property
    def bundle(self) -> Bundle | None:
        return self.inner.bundle

    def __call__(self, values: Values, n: int) -> Outputs:
        return self.ground.each_record(self._under, values, n)

    @abstractmethod
    def _under(self, record: Accelerogram, values: Values, n: int) -> Outputs: ...


class ShakenFunction(Shaken[PythonFunction]):
    def _under(self, record: Accelerogram, values: Values, n: int) -> Outputs:
        given = {
            GROUND: Whole(record.acceleration),
            GROUND_DT: record.dt,
            GROUND_POINTS: Whole(len(record.acceleration)),
        }
        return self.inner({**values, **given}, n)


class ShakenSampleFunction(ShakenFunction):
    journal_calls = True
    maybe_cheap = True


class ShakenProgram(Shaken[Program]):
    journal_calls = True

    def _under(self, record: Accelerogram, values: Values, n: int) -> Outputs:
        text = "".join(f"{value:.12e}\n" for value in record.acceleration.tolist())
        given = {GROUND_DT: record.dt, GROUND_POINTS: float(len(record.acceleration))}
        return replace(self.inner, written={FILE: text.encode()})({**values, **given}, n)


def _knowing(context: Context, names: tuple[str, ...]) -> Context:
    """Returns a context in which these names pass for parameters."""
    return replace(context, parameters={**context.parameters, **dict.fromkeys(names, 1.0)})


class RecordedPython(PythonSettings):
    def build(self, context: Context) -> Source:
        assert context.ground is not None
        function = super().build(_knowing(context, _GIVEN))
        assert isinstance(function, PythonFunction)
        if GROUND not in function.reads:
            remedy = f"Give it the arguments {GROUND} and {GROUND_DT}, or remove [records]."
            raise Mistake("the function does not take the record", remedy, "python")
        if function.packed.signature.takes_all:
            function = replace(function, keywords={k: v for k, v in function.keywords.items() if k != RECORD})
        return (ShakenFunction if function.vectorized else ShakenSampleFunction)(function, context.ground)


class RecordedCommand(CommandSettings):
    def build(self, context: Context) -> Source:
        assert context.ground is not None
        program = super().build(_knowing(context, (GROUND_DT, GROUND_POINTS)))
        assert isinstance(program, Program)
        if FILE in program.bundle.files:
            raise Mistake(f"has a file {FILE}, which each call's record would replace", "Rename it.")
        return ShakenProgram(program, context.ground)
