"""docker-compose.yml on a real Docker engine."""

import http.client
import json
import os
import shutil
import subprocess
import sys
import uuid

import pytest

from tests.cluster.base_image import base_image, output
from tests.cluster.rig import PATIENCE, ROOT, reserved_port, until
from tests.cluster.watched import bits

pytestmark = [pytest.mark.platforms, pytest.mark.docker]
WATCH = "/tmp/relstudy-watch"
PATIENT = {"RELSTUDY_SCHEDULER_TIMEOUT": str(PATIENCE), "RELSTUDY_WORKERS_TIMEOUT": str(PATIENCE)}


def works(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def missing(reason):
    (pytest.fail if os.environ.get("RELSTUDY_REQUIRE_DOCKER") == "1" else pytest.skip)(reason)


def inspect(container):
    return json.loads(output("docker", "inspect", container))[0]


class Compose:
    """A compose project in a copy of the checkout, on ports of its own."""

    def __init__(self, command, folder, base):
        self.folder = folder
        self.name = f"relstudytest{uuid.uuid4().hex[:8]}"
        self._command = [*command, "--project-name", self.name]
        for name in ("relstudy", "studies"):
            shutil.copytree(ROOT / name, folder / name)
        for name in ("Dockerfile", ".dockerignore", "docker-compose.yml", "pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, folder)
        (folder / ".env").write_text(output(sys.executable, "-m", "relstudy.executors.versions", cwd=ROOT))
        with reserved_port() as self.port, reserved_port() as self.dashboard_port:
            self.address = f"tcp://127.0.0.1:{self.port}"
        self._env = os.environ | {
            "RELSTUDY_BASE_IMAGE": base,
            "RELSTUDY_SCHEDULER_PORT": str(self.port),
            "RELSTUDY_DASHBOARD_PORT": str(self.dashboard_port),
        }

    def __call__(self, *arguments):
        return output(*self._command, *arguments, cwd=self.folder, env=self._env, stdin=subprocess.DEVNULL)

    def containers(self, *services):
        return self("ps", "-q", *services).split()

    def up(self, workers):
        self("up", "-d", "--scale", f"worker={workers}")
        containers = self.containers()
        assert len(containers) == workers + 1
        until(lambda: all(inspect(each)["State"]["Health"]["Status"] == "healthy" for each in containers))


@pytest.fixture(scope="module")
def tools():
    if not works("docker", "info"):
        missing("there is no Docker engine here")
    found = [command for command in (["docker", "compose"], ["docker-compose"]) if works(*command, "version")]
    if not found:
        missing("neither `docker compose` nor `docker-compose` is installed")
    if not shutil.which("debootstrap") or os.geteuid():
        missing("the base image is made by debootstrap, as root")
    return found


@pytest.fixture(scope="module", params=["docker compose", "docker-compose"])
def compose(request, tools, tmp_path_factory):
    if request.param.split() not in tools:
        pytest.skip(f"`{request.param}` is not installed")
    compose = Compose(request.param.split(), tmp_path_factory.mktemp("compose"), base_image())
    compose.is_first = request.param.split() == tools[0]
    try:
        compose("build", "scheduler")  # the other services then find its layers
        compose.up(workers=3 if compose.is_first else 1)
        # A second name keeps the layers, so that the next run need not install the dependencies again.
        output("docker", "tag", inspect(compose.containers("scheduler")[0])["Image"], "relstudy-test-layers")
        yield compose
    finally:
        compose("--profile", "client", "down", "--timeout", "1")
        for image in output("docker", "images", "--format", "{{.Repository}}", f"{compose.name}*").split():
            output("docker", "rmi", image)


def test_it_is_open_to_this_machine_only_and_not_run_by_root(compose):
    published = set()
    for container in compose.containers():
        ports = inspect(container)["NetworkSettings"]["Ports"] or {}
        published |= {(each["HostIp"], int(each["HostPort"])) for port in ports.values() for each in port or ()}
        assert output("docker", "exec", container, "id", "-u").strip() != "0"
    assert published == {("127.0.0.1", compose.port), ("127.0.0.1", compose.dashboard_port)}
    dashboard = http.client.HTTPConnection("127.0.0.1", compose.dashboard_port, timeout=PATIENCE)
    dashboard.request("GET", "/status")
    assert b"bokeh.min.js" in dashboard.getresponse().read()


@pytest.mark.parametrize(
    "arguments",
    ["resistance_load.toml --set methods.mc.samples=1e6 --set methods.importance.samples=1e5", "settlement.toml"],
    ids=["formula", "python with files"],
)
def test_a_study_from_the_host_gives_the_bits_of_a_local_run(compose, arguments, tmp_path, start):
    name, *options = arguments.split()
    run = "run", ROOT / "studies" / name, *options
    start(*run, "--out", tmp_path / "there", "--scheduler", compose.address).ends_with(0)
    start(*run, "--out", tmp_path / "here", "--serial").ends_with(0)
    assert bits(tmp_path / "there") == bits(tmp_path / "here")


def test_the_client_service_needs_only_docker(compose, study, undisturbed):
    shutil.copytree(study.parent, compose.folder / "mine")
    user = f"{os.getuid()}:{os.getgid()}"
    compose("run", "--rm", "--user", user, "client", "run", "mine/study.toml", "--scheduler", "tcp://scheduler:8786")
    assert bits(compose.folder / "results/study") == undisturbed


def test_a_run_outlives_a_cut_off_worker_a_killed_one_and_a_restarted_scheduler(
    compose, study, out, start, undisturbed
):
    if not compose.is_first:
        pytest.skip("the faults are the engine's, so one compose tool is enough")

    def shell(container, script):
        return output("docker", "exec", container, "sh", "-c", script)

    def wait_until_held(container):
        run.until(lambda: ".pid" in shell(container, f"ls {WATCH}"))

    cut_off, killed, survivor = workers = compose.containers("worker")
    for container in workers:
        shell(container, f"mkdir {WATCH} && head -c 100 /dev/zero > {WATCH}/calls")  # so the first call is held
    env = PATIENT | {"RELSTUDY_FROZEN_TIMEOUT": "5"}
    run = start("run", study, "--out", out, "--scheduler", compose.address, env=env)
    for container in workers:
        wait_until_held(container)

    output("docker", "network", "disconnect", f"{compose.name}_default", cut_off)
    run.says("has been silent")
    output("docker", "kill", killed)
    run.says("Lost worker")
    shell(survivor, f"rm {WATCH}/*.pid")
    compose("restart", "--timeout", "0", "scheduler")
    run.says("Reconnecting")
    until(lambda: inspect(survivor)["RestartCount"] and inspect(survivor)["State"]["Status"] == "running")
    wait_until_held(survivor)
    shell(survivor, f"touch {WATCH}/open")
    run.ends_with(0)
    assert bits(out) == undisturbed
