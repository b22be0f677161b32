import signal

import pytest

import relstudy
from tests.cluster.watched import Command, Watch, bits, write_study


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def undisturbed(study, tmp_path_factory):
    """The bits of a serial run."""
    out = tmp_path_factory.mktemp("undisturbed")
    tree = relstudy.run(study, out, workers=0, quiet=True)
    assert (tree["mc"].status == "ok").all()
    return bits(out)


@pytest.fixture
def watch(tmp_path):
    return Watch(tmp_path / "watch")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def start(tmp_path):
    """Starts `relstudy` commands, and kills those that a failing test leaves."""
    commands = []

    def start(*arguments, **options):
        commands.append(Command(*arguments, log=tmp_path / f"command{len(commands)}.log", **options))
        return commands[-1]

    # A shell starts background jobs with Ctrl-C ignored, and their children would inherit that.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield start
    signal.signal(signal.SIGINT, handler)
    for command in commands:
        command.kill()
