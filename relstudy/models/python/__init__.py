"""A model written in Python is a function in a file, or one that is given to the API."""

from typing import Annotated, Any

from pydantic import PlainValidator, StrictBool, WithJsonSchema

from relstudy.errors import Mistake
from relstudy.models.files import FileNames, locate
from relstudy.models.python.function import BatchFunction, SampleFunction
from relstudy.models.python.packing import pack_file, pack_function
from relstudy.models.source import Context, Source, SourceSettings


def _target(raw: Any) -> Any:
    if callable(raw):
        return raw
    file, _, function = raw.rpartition(":") if isinstance(raw, str) else ("", "", "")
    if not file.strip().endswith(".py") or not all(part.isidentifier() for part in function.strip().split(".")):
        raise Mistake(f"must name a file and a function in it, got {raw!r:.60}", 'Write python = "model.py:function".')
    return f"{file.strip()}:{function.strip()}"


class PythonSettings(SourceSettings):
    """A Python function that takes variables and parameters by keyword."""

    python: Annotated[Any, PlainValidator(_target), WithJsonSchema({"type": "string"})]
    """The file and the function, as in "model.py:function". It returns one array, or a dict of outputs."""
    vectorized: StrictBool = True
    """Whether it takes arrays of samples. If false, it gets one sample at a time."""
    files: FileNames = ()
    """The data that it reads: files, folders or patterns. They travel to workers, and edits to them count."""

    def build(self, context: Context) -> Source:
        in_file = isinstance(self.python, str)
        key = ("python", self.python if in_file else id(self.python), self.files)
        if key not in context.memo:
            folder = locate(context.folder, ".")
            if in_file:
                file, _, function = self.python.rpartition(":")
                context.memo[key] = pack_file(folder, file, function, self.files, context.disk)
            else:
                context.memo[key] = pack_function(folder, self.python, self.files, context.disk)
        packed = context.memo[key]
        kind = BatchFunction if self.vectorized else SampleFunction
        return kind(packed, packed.signature.keywords(context.shapes), context.space)
