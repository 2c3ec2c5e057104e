"""What is on the disk when the power fails, or the last rename does; and the cost of a batch."""

import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest

from napari_reconstruct.algorithms import inpaint
from napari_reconstruct.io import NamedImage, Recipe, read_image
from napari_reconstruct.jobs import image_job, run, run_to_file
from tests.helpers import codes_of, command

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
        patch.setattr("napari_reconstruct.jobs._to_file.remove", lambda _: None)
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


@pytest.mark.parametrize(("layout", "ending"), [("TYX", "tif"), ("YXT", "npy"), ("TYXC", "zarr")])
def test_a_stack_gets_its_maps_from_the_command(here, layout, ending):
    movie = np.random.default_rng(0).random((3, 12, 14, 2))
    movie[:, 4:7, 5:9] = np.nan
    movie = movie if "C" in layout else movie[..., 0]
    options = {"method": "steered", "uncertainty": True, "channel_axis": -1 if "C" in layout else None}
    expected = np.stack([inpaint(frame, **options).maps["uncertainty"] for frame in movie])
    if layout == "YXT":
        movie, expected = np.moveaxis(movie, 0, 2), np.moveaxis(expected, 0, 2)
    np.save("movie.npy", movie)
    assert command(f"inpaint movie.npy --layout {layout} --method steered --uncertainty -o out.{ending}") == 0
    np.testing.assert_allclose(read_image(f"out_uncertainty.{ending}").data, expected, rtol=1e-6)


@pytest.mark.parametrize("began_with_maps", [True, False])
def test_a_resumed_run_has_the_maps_of_all_its_slices_or_says_so(here, began_with_maps):
    stack = 1 + np.random.default_rng(0).random((24, 10, 10))
    job = image_job(
        NamedImage(stack, "TYX"), Recipe("smooth", {"give": "ratio", "n_basis": 4, "penalty": 1.0})
    )

    def stop(_):
        record = here / "out.zarr.partial/progress.json"
        if record.exists() and json.loads(record.read_text())["done"] >= 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_to_file(job, here / "out.zarr", [], maps=began_with_maps, progress=stop)
    codes = codes_of(run_to_file(job, here / "out.zarr", [], maps=True).result.notes)
    assert "resumed" in codes
    assert ("maps-not-written" in codes) != began_with_maps == (here / "out_fit.zarr").exists()
    if began_with_maps:
        np.testing.assert_array_equal(read_image("out_fit.zarr").data, run(job).result.maps["fit"])
    assert not (here / "out.zarr.partial").exists()


def test_the_map_of_a_replaced_result_is_named(here, capsys):
    image = np.random.default_rng(0).random((12, 14))
    image[4:7, 5:9] = np.nan
    np.save("image.npy", image)
    assert command("inpaint image.npy --method steered --uncertainty -o out.tif") == 0
    assert command("inpaint image.npy --method steered --overwrite -o out.tif") == 0
    assert "out_uncertainty.tif is not a map of this result" in capsys.readouterr().out
