"""Mutual TLS, set up through dask's configuration alone."""

import shutil
import socket
import ssl
import subprocess
from contextlib import suppress

import dask
import pytest

import relstudy
from tests.cluster.rig import PATIENCE, Cluster
from tests.cluster.watched import bits

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="the openssl command makes the certificates")


def certify(folder):
    """An authority and a certificate from it, by the commands in docs/reference/clusters.md."""
    folder.mkdir()
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365"
    for arguments in (
        "-subj /CN=authority -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        "-subj /CN=member -keyout member.key -out member.pem -CA ca.pem -CAkey ca.key"
        " -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(f"{new} {arguments}".split(), cwd=folder, check=True, capture_output=True)
    return folder


def settings(authority, member, roles=("client",)):
    tls = {"ca-file": str(authority / "ca.pem")}
    for role in roles if member else ():
        tls |= {f"{role}.cert": str(member / "member.pem"), f"{role}.key": str(member / "member.key")}
    return {"distributed.comm.require-encryption": True} | {f"distributed.comm.tls.{key}": tls[key] for key in tls}


def environment(config):
    return {"DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value) for key, value in config.items()}


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return certify(tmp_path_factory.mktemp("tls") / "ours")


@pytest.fixture(scope="module")
def cluster(ours):
    with Cluster(ours.parent / "cluster", environment(settings(ours, ours, ("scheduler", "worker")))) as cluster:
        cluster.start_scheduler("--protocol", "tls").add_worker()
        assert cluster.address.startswith("tls://")
        yield cluster


def test_a_client_with_a_certificate_gets_the_same_bits(cluster, ours, study, out, start, undisturbed):
    run = start("run", study, "--out", out, "--scheduler", cluster.address, env=environment(settings(ours, ours)))
    run.ends_with(0)
    assert bits(out) == undisturbed


@pytest.mark.parametrize("client", ["no settings", "no certificate", "foreign certificate", "foreign authority"])
def test_any_other_client_is_refused(client, cluster, ours, study, out, tmp_path, monkeypatch):
    theirs = certify(tmp_path / "theirs")
    config = {
        "no settings": {},
        "no certificate": settings(ours, None),
        "foreign certificate": settings(ours, theirs),
        "foreign authority": settings(theirs, theirs),
    }[client]
    monkeypatch.setenv("RELSTUDY_SCHEDULER_TIMEOUT", "2")
    with dask.config.set(config), pytest.raises(relstudy.RunError, match=r"certificate|client\.cert"):
        relstudy.run(study, out, scheduler=cluster.address)
    assert (relstudy.open_results(out)["mc"].status == "pending").all()


def test_the_scheduler_itself_turns_away_a_client_without_a_certificate(cluster, ours):
    context = ssl.create_default_context(cafile=ours / "ca.pem")
    context.check_hostname = False
    port = int(cluster.address.rpartition(":")[2])

    def greeting():
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), PATIENCE)) as stream:
            return stream.recv(1)

    with suppress(ssl.SSLError, ConnectionError):
        assert not greeting()
    context.load_cert_chain(ours / "member.pem", ours / "member.key")
    assert greeting()


def test_a_local_cluster_works_beside_these_settings(ours, study, out, start, undisturbed):
    start("run", study, "--out", out, "--workers", 1, env=environment(settings(ours, ours))).ends_with(0)
    assert bits(out) == undisturbed
