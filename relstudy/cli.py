"""This module is the command line. Each command imports what it needs, so that `--help` answers at once."""

import io
import os
import shutil
import signal
import sys
import tomllib
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, NoReturn, TextIO

import click

from relstudy.errors import RunError, StudyError, UsageError, nearest, printable
from relstudy.system import memory, start_up
from relstudy.system.console import command_line, printing, spell_out_symbols, tell
from relstudy.version import __version__

SOURCE_KEYS = "python", "command", "shear_building", "dynamics"
_PATH = click.Path(path_type=Path)
_SET = click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Change a key, as in methods.mc.samples=1e5."
)
_BRIEF = click.option("--brief", is_flag=True, help="Print the answer and the warnings, without the tables.")


class _Commands(click.Group):
    """This group turns what can go wrong into a message and an exit status."""

    def main(self, args: Any = None, *others: Any, **options: Any) -> Any:
        """Sets the context's `obj` to True if the command has the process to itself, and no program has called it."""
        options.setdefault("obj", args is None and not others and options.get("standalone_mode", True))
        return super().main(args, *others, **options)

    def invoke(self, ctx: click.Context) -> Any:
        spell_out_symbols()
        try:
            with memory.explained():
                return super().invoke(ctx)
        except (StudyError, UsageError) as error:
            _stop(str(error), 2)
        except RunError as error:
            _stop(str(error), 1)
        except KeyboardInterrupt:
            _stop("Interrupted. Finished work is kept: the same command resumes.", 130)


def _stop(message: str, status: int) -> NoReturn:
    tell("\n".join(map(printable, message.split("\n"))))
    sys.exit(status)


def _print(text: str) -> None:
    with printing():
        click.echo(text)


def _next(purpose: str, *arguments: str | Path) -> None:
    _print(f"{purpose}: {command_line('relstudy', *arguments)}")


def _width() -> int:
    """Output that goes to a file or a pipe is 80 columns wide, unless the variable COLUMNS says otherwise."""
    return shutil.get_terminal_size().columns


def _output_folder(given: Path) -> Path:
    """The commands that only read results also take the path of `results.zarr` itself."""
    return Path(os.path.normpath(given / "..")) if (given / ".zgroup").exists() else given


def _utf8_stdout() -> TextIO:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="relstudy")
def main() -> None:
    """Failure probabilities of structural and geotechnical designs.

    Exit status: 0 done; 1 a cell has the status error, or the run could not go on; 2 bad study or usage;
    130 interrupted.
    """


@main.command()
@click.argument("study", type=_PATH)
@click.option("--out", type=_PATH, metavar="DIR", help="Where the results go.  [default: results/STUDY_FILE_STEM]")
@click.option("--workers", type=click.IntRange(min=0), metavar="N", help="Size of the cluster.  [default: cores]")
@click.option("--cluster", metavar="SYSTEM", help="Start the workers as jobs of slurm, pbs, lsf or sge.")
@click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster, by address or scheduler file.")
@click.option("--serial", is_flag=True, help="Run in this process, with no cluster.")
@_SET
@click.option("--retry-invalid", is_flag=True, help="Repeat the model calls that were invalid.")
@click.option("--detach", is_flag=True, help="Check the study, then return while the run goes on.")
@_BRIEF
@click.option("--quiet", is_flag=True, help="Print nothing but warnings and errors.")
def run(
    study: Path,
    out: Path | None,
    workers: int | None,
    cluster: str | None,
    scheduler: str | None,
    serial: bool,
    overrides: tuple[str, ...],
    retry_invalid: bool,
    detach: bool,
    brief: bool,
    quiet: bool,
) -> None:
    """Run or resume a study, and print its results."""
    if (workers is not None) + (scheduler is not None) + serial > 1:
        raise UsageError("--workers, --scheduler and --serial each say where to run. Give only one of them.")
    # A batch system ends a job with SIGTERM, which should stop solvers and write the results as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not (serial or workers == 0 or cluster or scheduler or detach) and _needs_a_cluster(study, out):
        from relstudy.executors import starting_early

        click.get_current_context().with_resource(starting_early(workers))
    is_alone = click.get_current_context().obj
    with start_up.importing() if is_alone else nullcontext():
        if is_alone and (keys := _model_keys(study)) and "python" not in " ".join([*keys, *overrides]):
            start_up.import_xarray_without_dask()
        from relstudy.study.study import Study

        loaded = Study.unchecked(study, overrides)
        from relstudy.report.terminal import as_text
        from relstudy.runner import run as runner

    out = out or runner.default_folder(loaded)
    workers = 0 if serial else workers
    if detach:
        from relstudy.executors import check_choice
        from relstudy.runner import background

        check_choice(workers, scheduler, None, cluster)
        runner.prepare(loaded, out)
        values = {"out": out, "workers": workers, "cluster": cluster, "scheduler": scheduler}
        options = [f"--{name}={value}" for name, value in values.items() if value is not None]
        flags = {"--retry-invalid": retry_invalid, "--brief": brief, "--quiet": quiet}
        options += [f"--set={each}" for each in overrides] + [flag for flag, given in flags.items() if given]
        background.detach(["run", *options, "--", str(study)], out)
        if not quiet:
            _print(printable(f"The run goes on, and prints to {out / background.LOG}."))
            _next("To see how far it is", "status", out)
            _next("To interrupt it", "stop", out)
        return
    tree = runner.run(
        loaded, out, workers=workers, scheduler=scheduler, cluster=cluster, retry_invalid=retry_invalid, quiet=quiet
    )
    if not quiet:
        _print(as_text(tree, _width(), folder=out, brief=brief))
        _print(f"Results are in\n{printable(str(out / 'results.zarr'))}")
    errors = [text for group in tree.children.values() for text in group.message.values[group.status.values == "error"]]
    if errors:
        _stop(f"{study}: {len(errors):,} of the estimates could not be computed. The first: {errors[0]}", 1)


def _needs_a_cluster(study: Path, out: Path | None) -> bool:
    """Guesses this before the slow imports, so that the cluster starts beside them. A wrong guess only costs time."""
    with suppress(OSError, ValueError):
        if not (out or Path("results", study.stem)).exists():
            return not _model_keys(study).isdisjoint(SOURCE_KEYS)
    return False


def _model_keys(study: Path) -> set[str]:
    """Returns the keys of `[model]` without a slow import, or none if the file cannot be read so simply."""
    with suppress(OSError, ValueError, TypeError, RecursionError):
        if study.is_file():
            return set(map(str, tomllib.loads(study.read_text("utf-8")).get("model", ())))
    return set()


@main.command()
@click.argument("folder", metavar="DIR", type=_PATH)
def status(folder: Path) -> None:
    """Print a run's progress and time left, or how it ended."""
    from relstudy.runner import background

    _print("\n".join(map(printable, background.status(folder).split("\n"))))


@main.command()
@click.argument("folder", metavar="DIR", type=_PATH)
def stop(folder: Path) -> None:
    """Interrupt a run, as Ctrl-C does."""
    from relstudy.runner import background

    _print("\n".join(map(printable, background.stop(folder).split("\n"))))


@main.command()
@click.argument("study", type=_PATH)
@_SET
def check(study: Path, overrides: tuple[str, ...]) -> None:
    """Validate a study, try its model, and estimate its cost."""
    from relstudy.runner.check import check
    from relstudy.study.study import Study

    for line in check(Study.unchecked(study, overrides)):
        _print(printable(line))
    _next("To run it", "run", study, *(word for each in overrides for word in ("--set", each)))


@main.command()
@click.argument("folder", metavar="DIR", type=_PATH)
@click.option("--csv", is_flag=True, help="Give one row for each estimate, in UTF-8.")
@click.option("--method", "methods", multiple=True, metavar="LABEL", help="Leave out all methods but this one.")
@_BRIEF
def show(folder: Path, csv: bool, methods: tuple[str, ...], brief: bool) -> None:
    """Print the results of a finished or running study."""
    from relstudy.report.spreadsheet import write_csv
    from relstudy.report.terminal import as_text
    from relstudy.store.results import open_results

    tree = open_results(folder)
    if unknown := [label for label in methods if label not in tree.children]:
        raise UsageError(f"The results in {folder} have no method {unknown[0]!r}. {nearest(unknown[0], tree.children)}")
    if methods and (others := [label for label in tree.children if label not in methods]):
        tree = tree.drop_nodes(others)
        tell(printable(f"These methods are left out, with their warnings: {', '.join(others)}."))
    if not csv:
        # The user has just typed the folder, so a long one is not worth a line that overruns the window.
        fits = len(f"  {command_line('relstudy', 'show', folder := _output_folder(folder), '--csv')}") <= _width()
        _print(as_text(tree, _width(), folder=folder if fits else Path("DIR"), brief=brief))
        return
    with printing():
        write_csv(tree, _utf8_stdout())


@main.command()
@click.argument("folder", metavar="DIR", type=_PATH)
@click.option("--study", type=_PATH, metavar="FILE", help="Work out the inputs that an earlier release did not store.")
@_SET
def calls(folder: Path, study: Path | None, overrides: tuple[str, ...]) -> None:
    """Print a slow model's calls as CSV: inputs, outputs and errors."""
    from relstudy.report.calls import call_table

    table = call_table(folder)
    if study is not None:
        from relstudy.runner.recovery import recover_inputs
        from relstudy.store.calls import journal_in
        from relstudy.study.study import Study

        recover_inputs(Study.unchecked(study, overrides), journal_in(folder).parent.absolute())
        table = call_table(folder)
    elif overrides:
        raise UsageError("--set changes the study that --study names. Give both, or neither.")
    with printing():
        table.write_csv(_utf8_stdout())
    for remark in table.remarks:
        tell(remark)


@main.command()
@click.argument("folder", metavar="DIR", type=_PATH)
def report(folder: Path) -> None:
    """Write DIR/report.html, its figures in DIR/figures, and DIR/results.xlsx."""
    from relstudy.report.page import write_report
    from relstudy.report.workbook import write_workbook
    from relstudy.store.results import open_results

    page, gallery = write_report(folder)
    workbook, warnings = write_workbook(open_results(folder), page.parent)
    for warning in warnings:
        tell(printable(warning))
    for line in [*gallery.notes, *[f"The workbook is {workbook}"] * bool(workbook), "The report is in", str(page)]:
        _print(printable(line))


@main.command()
@click.argument("paths", metavar="FILE...", type=_PATH, nargs=-1, required=True)
@click.option("--period", type=click.FloatRange(0), metavar="T", help="The period of sa, in seconds.")
@click.option("--damping", type=click.FloatRange(0, 1, max_open=True), default=0.05, help="Of sa.  [default: 0.05]")
@click.option("--unit", type=click.Choice(["g", "m/s2", "cm/s2"]), help="For files that do not state theirs.")
def records(paths: tuple[Path, ...], period: float | None, damping: float, unit: Any) -> None:
    """Print ground motions' points, dt, pga and sa as CSV, in s and m/s²."""
    from relstudy.report.records import write_records

    with printing():
        write_records(paths, period, damping, unit, _utf8_stdout())


@main.command()
def schema() -> None:
    """Print a JSON Schema of the study file, for editors."""
    from relstudy.study.json_schema import as_json

    _print(as_json().rstrip())


@main.command()
@click.argument("file", type=_PATH, required=False)
@click.option(
    "--example", "name", metavar="NAME", is_flag=False, flag_value="", help="Write this shipped study, and its files."
)
@click.option("--list", "listing", is_flag=True, help="Name the shipped studies.")
def new(file: Path | None, name: str | None, listing: bool) -> None:
    """Write a commented study to start from, or an example. No file is ever replaced."""
    from relstudy import examples

    if listing and (file or name):
        raise UsageError("--list only names the examples. To write one, give FILE and --example NAME without it.")
    if listing or (name == "" and not file):
        for each in examples.examples():
            _print(f"{each.name:21}{each.title}{f' (needs {each.needs})' * bool(each.needs)}")
        return
    example = None if name is None else examples.example(name)
    if (file := file or (Path(example.path.name) if example else None)) is None:
        raise UsageError("Say which file to write, as in `relstudy new bar.toml`. `relstudy new --list` has examples.")
    companions = example.companions if example else {}
    examples.write_study(file, example.path if example else examples.TEMPLATE, companions)
    beside = ", ".join(dict.fromkeys(path.parts[0] for path in companions))
    _print(printable(f"Wrote {file}{f', and beside it {beside}' * bool(beside)}."))
    if example and example.lack:
        tell(f"warning: {example.lack}")
    _next("To run it" if example else "Edit it, then run it", "run", file)
