"""Outputs against inputs, runs against each other, and runs that are stopped."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from tests.helpers import MAIN, command

pytestmark = pytest.mark.usefixtures("here")

IMAGE = np.random.default_rng(0).random((16, 16), np.float32)
LONG = "smooth long.npy --stack-axes 1 --robust -o "
posix = pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@contextlib.contextmanager
def started(arguments, until):
    """Give the process once a file matches `until`."""
    with subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            while not any(Path().glob(until)):
                assert process.poll() is None
                time.sleep(0.01)
            yield process
        finally:
            process.kill()


def long_run(output, until):
    np.save("long.npy", np.random.default_rng(0).random((3000, 64, 64), np.float32))
    return started([*MAIN, *(LONG + output).split()], until)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("smooth a.tif -o b.tif --save-recipe a.tif", "is an input"),
        ("smooth a.tif -o link.tif", "is an input"),
        ("smooth a.tif -o done.tif --recipe done.tif", "is an input"),
        ("smooth study.zarr/raw.zarr -o study.zarr", "holds study.zarr/raw.zarr, an input"),
        ("smooth study.zarr/raw.zarr -o study.zarr/raw.zarr/b.zarr", "lies inside"),
        ("smooth b_fit.tif -o b.tif --give difference --maps", "b_fit.tif is an input"),
        ("smooth a.tif -o b.tif --save-recipe b.tif", "another output"),
        ("smooth a.tif -o c.tif --give ratio --maps --save-recipe c_fit.tif", "another output"),
        ("smooth a.tif -o study.zarr --save-recipe study.zarr/recipe.json", "lies inside"),
        ("inpaint in masks -o masks", "is an input"),
    ],
)
def test_no_output_replaces_an_input_or_another_output(text, words, capsys):
    for name in ("a.tif", "b_fit.tif", "in/a.tif", "masks/a.tif"):
        Path(name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(name, IMAGE)
    os.link("a.tif", "link.tif")
    zarr.open_group("study.zarr", mode="w").create_array("raw.zarr", data=IMAGE)
    command("smooth a.tif -o done.tif")
    before = everything()
    assert command(f"{text} --overwrite") == 2
    assert words in capsys.readouterr().err
    assert everything() == before


@posix
@pytest.mark.parametrize(("output", "until"), [("o.zarr", "*/progress.json"), ("o.tif", ".*.partial")])
def test_a_second_run_is_refused_and_a_rerun_clears_what_a_killed_one_left(output, until, capsys):
    np.save("short.npy", np.stack([IMAGE] * 5))
    again = f"smooth short.npy --stack-axes 1 --overwrite -o {output}"
    with long_run(output, until):
        assert command(again) == 2
        assert "Another run is writing" in capsys.readouterr().err
    assert command(again) == 0
    assert {path.name for path in Path().iterdir()} == {"long.npy", "short.npy", output}


@posix
@pytest.mark.parametrize("until", [".*.lock", ".*.partial"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_no_file(number, until):
    with long_run("out.tif", until) as process:
        for _ in range(3):
            process.send_signal(number)
        (line,) = process.communicate(timeout=60)[1].splitlines()
    assert (process.returncode, line[:11]) == (130, "Interrupted")
    assert [path.name for path in Path().iterdir()] == ["long.npy"]


@posix
def test_ctrl_c_ends_work_that_reports_no_progress():
    code = """
import pathlib, threading
from napari_reconstruct.cli import _interrupts
from napari_reconstruct.io._writing import write_atomically
_interrupts.listen()
with write_atomically(pathlib.Path("out.tif"), False) as scratch:
    scratch.touch()
    threading.Event().wait()
"""
    with started([sys.executable, "-c", code], ".*.partial") as process:
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert not list(Path().iterdir())
