"""Redirected output, and names that the locale cannot spell."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from napari_reconstruct.algorithms import Lines, project
from napari_reconstruct.io import read_image
from tests.helpers import MAIN, command

pytestmark = pytest.mark.usefixtures("here")

POOR_FIT = "ct rays.csv -o out.npy --method art --iterations 2 --shape 8"
# Python may not fall back on UTF-8 here.
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": "ascii"}
linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")


def write_inconsistent_rays():
    rays = np.random.default_rng(0).uniform((-1, 0, 0), (1, 180, 1), (400, 3)) ** (1, 1, 6)
    np.savetxt("rays.csv", rays, delimiter=",", header="offset,angle (deg),value", comments="")


def test_redirected_output_holds_the_warnings_and_so_does_standard_error(capsys):
    write_inconsistent_rays()
    assert command(POOR_FIT) == 0
    printed = capsys.readouterr()
    assert printed.err.startswith("Warning: Poor fit")
    assert printed.out.endswith(printed.err)


def test_a_terminal_shows_each_warning_once(capsys, monkeypatch):
    write_inconsistent_rays()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    command(POOR_FIT)
    printed = capsys.readouterr()
    assert ("Warning:" in printed.out, "Warning:" in printed.err) == (False, True)


def test_a_log_of_both_streams_has_each_warning_once():
    write_inconsistent_rays()
    with Path("log").open("wb") as log:
        subprocess.run([*MAIN, *POOR_FIT.split()], stdout=log, stderr=subprocess.STDOUT, check=True)
    warnings = [line for line in Path("log").read_bytes().splitlines() if line.startswith(b"Warning:")]
    assert len(warnings) == len(set(warnings)) > 0


def test_a_name_outside_the_consoles_encoding_is_escaped():
    np.save("a.npy", np.ones((8, 8)))
    done = subprocess.run(
        [*MAIN, "resample", "a.npy", "-o", "10\u03bcm.tif", "--factor", "1"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, rb"Wrote 10\u03bcm.tif.")


@linux
@pytest.mark.parametrize("ending", ["tif", "ome.tif", "zarr", "nii.gz", "npy"])
def test_names_that_are_not_utf8_are_read_written_and_exported(ending):
    name = os.fsdecode(b"caf\xe9")
    stack = np.random.default_rng(0).random((3, 8, 8), np.float32)
    np.save(f"{name}.npy", stack)
    assert command(f"resample {name}.npy -o {name}2.{ending} --factor 1 --stack-axes 1") == 0
    assert command(f"compare {name}2.{ending} {name}.npy -o {name}.csv") == 0
    np.testing.assert_array_equal(read_image(f"{name}2.{ending}").data, stack)
    assert Path(f"{name}.csv").read_text(encoding="utf-8").splitlines()[1].startswith(r"caf\udce92.")


@linux
def test_no_file_is_decoded_in_the_locales_encoding():
    Path("k.hdr").write_bytes("# Dimensions\n16 16\n# Command\nphantom -k M\u00fcller\n".encode())
    np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(np.pad(np.ones((6, 6)), 5)))).astype("c8").tofile("k.cfl")
    done = subprocess.run(
        [*MAIN, "mri", "k.cfl", "-o", "out.npy"], capture_output=True, env=os.environ | ASCII_LOCALE
    )
    assert done.returncode == 0, done.stderr
    assert np.abs(np.load("out.npy")).sum() == pytest.approx(36, rel=0.01)


def test_a_terminal_gets_the_notes_only_when_asked_and_a_log_always(capsys, monkeypatch):
    sinogram = project(
        np.pad(np.ones((12, 16)), ((14, 6), (6, 10))), Lines.parallel(np.arange(60) * np.pi / 60, 32)
    )
    counts = 1000 * np.exp(-0.05 * sinogram)
    counts[5, 9] = np.nan
    np.save("counts.npy", counts)

    def print_report(flags=""):
        assert command(f"ct counts.npy --angles 0:180 --method fbp -o out.npy --overwrite {flags}") == 0
        return capsys.readouterr().out.splitlines()[2:]  # the lines after the time

    logged = print_report()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert print_report("--verbose") == logged
    *short, hint = print_report()
    assert set(short) < set(logged)
    assert f"--verbose for {len(logged) - len(short)} notes" in hint
