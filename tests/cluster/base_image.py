"""A base image for the Dockerfile, made without a container registry and kept between runs.

It is this machine's Debian, by debootstrap from its own apt sources, with a folder of wheels for pip.
"""

import hashlib
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from relstudy.executors.versions import pins
from tests.cluster.rig import ROOT

WITH_WHEELS = """\
FROM {system}
COPY wheels /wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
"""


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def exists(image):
    return bool(output("docker", "images", "--quiet", image).strip())


def system_image():
    suite = dict(line.split("=", 1) for line in Path("/etc/os-release").read_text().splitlines())["VERSION_CODENAME"]
    image = f"relstudy-test-system:{suite}"
    if not exists(image):
        mirrors = output("apt-get", "indextargets", "--format", "$(REPO_URI)", f"Release: {suite}").split()
        assert mirrors, f"apt knows no source for {suite}; run apt-get update"
        with tempfile.TemporaryDirectory() as scratch:
            root, archive = f"{scratch}/root", f"{scratch}/root.tar"
            output("debootstrap", "--variant=minbase", "--include=python3-venv", suite, root, mirrors[0])
            unwanted = [f"--exclude=./{path}/*" for path in ("var/cache/apt", "var/lib/apt/lists", "usr/share/doc")]
            output("tar", "-C", root, *unwanted, "-cf", archive, ".")
            output("docker", "import", "--change", "ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin", archive, image)
    return image


def base_image():
    """The image's name. Its wheels have the versions installed here, so that its workers give this client's bits."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["dashboard"],
        *pins(),
    ]
    system = system_image()
    image = "relstudy-test-base:" + hashlib.sha256(repr([system, wanted]).encode()).hexdigest()[:12]
    if not exists(image):
        python = output("docker", "run", "--rm", system, "python3", "--version").split()[1]
        with tempfile.TemporaryDirectory() as scratch:
            download = ["download", "--only-binary=:all:", "--python-version", python, "--dest", f"{scratch}/wheels"]
            output(sys.executable, "-m", "pip", *download, *wanted)
            Path(scratch, "Dockerfile").write_text(WITH_WHEELS.format(system=system))
            output("docker", "build", "--tag", image, scratch)
    return image
