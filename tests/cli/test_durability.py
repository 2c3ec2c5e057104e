"""What is on the disk when the power fails, or the last rename does; and the cost of a batch."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from napari_reconstruct.io import read_image
from tests.helpers import command

pytestmark = pytest.mark.usefixtures("here")

STACK = np.random.default_rng(0).random((4, 8, 8), np.float32)
COPY = "resample stack.npy --factor 1 --stack-axes 1 --overwrite -o "


@pytest.mark.parametrize("output", ["out.tif", "out.zarr"])
def test_whatever_gets_its_name_or_counts_as_done_has_been_flushed(output, monkeypatch):
    np.save("stack.npy", STACK)
    flushed, unflushed, renamed, rename = set(), [], [], Path.replace

    def watched_rename(source, target):
        files = []
        if target.name == output:
            files = [source, *source.rglob("*")]
        elif target.name == "progress.json":
            files = [source, *target.parent.glob("image/0/*/*/*")]
        renamed.extend(files)
        unflushed.extend(file for file in files if file.is_file() and file.stat().st_ino not in flushed)
        return rename(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(Path, "replace", watched_rename)
    assert command(COPY + output) == 0
    assert renamed
    assert not unflushed


def test_a_full_disk_that_shows_on_flushing_keeps_the_old_file(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    np.save("stack.npy", STACK)
    Path("out.npy").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    assert command(COPY + "out.npy") == 2
    assert Path("out.npy").read_bytes() == b"old"
    assert {path.name for path in Path().iterdir()} == {"stack.npy", "out.npy"}


def test_a_run_whose_last_rename_fails_is_resumed_with_every_slice(monkeypatch, capsys):
    np.save("stack.npy", STACK)
    rename = Path.replace

    def refuse_the_store(source, target):
        if target.name == "out.zarr":
            raise PermissionError(errno.EACCES, "In use")
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse_the_store)
        assert command(COPY + "out.zarr") == 2
    assert command(COPY + "out.zarr") == 0
    assert "Resumed after 4" in capsys.readouterr().out
    np.testing.assert_array_equal(read_image("out.zarr").data, STACK)
    assert not Path("out.zarr.partial").exists()


def test_a_record_that_outlived_its_store_is_not_resumed(monkeypatch):
    np.save("stack.npy", STACK)
    with monkeypatch.context() as patch:
        patch.setattr("napari_reconstruct.jobs._checkpoint.remove", lambda _: None)
        assert command(COPY + "out.zarr") == 0
    assert Path("out.zarr.partial/progress.json").exists()
    assert command(COPY + "out.zarr") == 0
    np.testing.assert_array_equal(read_image("out.zarr").data, STACK)


def test_a_batch_lists_its_folders_no_more_often_for_more_files(monkeypatch):
    listings = []
    for name in ("listdir", "scandir"):
        original = getattr(os, name)
        monkeypatch.setattr(os, name, lambda path=".", f=original: listings.append(str(path)) or f(path))
    counts = []
    for count in (3, 12):
        for folder in (f"in{count}", f"masks{count}"):
            Path(folder).mkdir()
        for i in range(count):
            np.save(f"in{count}/a{i}.npy", STACK[0])
            np.save(f"masks{count}/a{i}.npy", STACK[1] > 0.9)
        assert (
            command(f"smooth in{count} --mask masks{count} --give ratio --n-basis 2 --maps -o out{count}")
            == 0
        )
        counts.append(
            sum(Path(path).name in (f"in{count}", f"masks{count}", f"out{count}") for path in listings)
        )
    assert counts[0] == counts[1] > 0
