"""Disks and pipes fail here as they do on Windows and on networks."""

import errno
import os
from pathlib import Path

import pytest
import xarray as xr

import relstudy
from relstudy.errors import RunError
from relstudy.store import results
from relstudy.store.activity import Activity
from relstudy.store.folder import claim
from relstudy.store.lock import is_in_use


def run(out, samples, *labels):
    methods = {label: {"kind": "mc", "samples": samples} for label in labels}
    variables = {"R": {"dist": "normal", "mean": 1, "sd": 1}}
    return relstudy.run(relstudy.Study(variables=variables, model={"g": "R"}, methods=methods), out, workers=0)


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("held", ["results.zarr", ".relstudy-new"])
def test_a_folder_that_can_never_be_moved_ends_no_run(held, tmp_path, monkeypatch):
    run(tmp_path, 100, "kept", "dropped")
    rename, refuse = Path.rename, failing(errno.EACCES)
    monkeypatch.setattr(Path, "rename", lambda path, to: (refuse if path.name == held else rename)(path, to))
    monkeypatch.setattr(results, "_PATIENCE", 0.1)
    xr.testing.assert_identical(run(tmp_path, 200, "kept"), relstudy.open_results(tmp_path))
    assert not (tmp_path / "results.zarr/dropped").exists()


@pytest.mark.parametrize(("number", "full"), [(errno.ENOSPC, True), (errno.EIO, False)])
def test_only_a_full_disk_stops_a_run_midway_and_is_told_to_make_room(number, full, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "rename", failing(number))
    with pytest.raises(RunError) as raised:
        run(tmp_path, 100, "mc")
    assert ("Make room" in str(raised.value)) == full
    assert Activity.read(tmp_path).done == (not full)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_on_a_disk_without_locks_the_note_keeps_a_second_run_out(number, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("fcntl.flock", failing(number))
    run(tmp_path, 100, "mc")
    assert "has no locks" in capsys.readouterr().err
    assert not is_in_use(tmp_path)
    Activity().write(tmp_path)
    assert is_in_use(tmp_path)
    with pytest.raises(RunError, match="Another run"), claim(tmp_path):
        pass
