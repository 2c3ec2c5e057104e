"""Run the command through the entry point that the side's own pyproject.toml names."""

import contextlib
import pkgutil
import signal
import subprocess
import sys
import tomllib
from io import StringIO
from pathlib import Path

import nibabel
import numpy as np
import tifffile
import zarr
from PIL import Image

import napari_reconstruct
from napari_reconstruct import algorithms, io


def find_entry_point():
    project = Path(napari_reconstruct.__file__).parents[2] / "pyproject.toml"
    return tomllib.loads(project.read_text(encoding="utf-8"))["project"]["scripts"]["napari-reconstruct"]


def call_command(*arguments):
    """Return the exit status and all that was printed. A process for each call would spend its time on imports."""
    printed = StringIO()
    argv = sys.argv
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    sys.argv = ["napari-reconstruct", *map(str, arguments)]
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            status = pkgutil.resolve_name(find_entry_point())()
    except SystemExit as end:
        status = end.code
    finally:
        sys.argv = argv
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return status or 0, printed.getvalue()


def spawn_command(*arguments):
    """Run the command as a process, with each of its streams in a pipe of its own."""
    code = f"import pkgutil, sys; sys.exit(pkgutil.resolve_name({find_entry_point()!r})())"
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def run_command(line, *paths, status=0):
    """Run a line, with a path for each {}. Return whether it warned, and the content of each file that it made."""
    remaining = iter(paths)
    arguments = [next(remaining) if word == "{}" else word for word in line.split()]
    existing = _list_files()
    found, printed = call_command(*arguments)
    if found == 2 and status == 0:
        raise algorithms.InputError(printed.strip())
    if found == 130:
        raise KeyboardInterrupt
    if found != status:
        raise RuntimeError(f"exit status {found}: {printed.strip()}")
    made = {path.as_posix(): read_output(path) for path in sorted(_list_files() - existing)}
    return {"warns": "Warning:" in printed, "poor fit": "Poor fit" in printed, **made}


def read_output(path):
    """Read an image with another library too, since a writer and its reader may change together."""
    if path.suffix == ".json":
        return io.read_recipe(path)
    if path.suffix == ".csv":
        table = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
        return {name: table[name] for name in table.dtype.names}
    return {"read": io.read_image(path), "stored": _read_stored(path)}


def _read_stored(path):
    if path.suffix == ".tif":
        return tifffile.imread(path)
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix == ".png":
        with Image.open(path) as picture:
            return np.array(picture)
    if path.suffix == ".zarr":
        members = zarr.open_group(path, mode="r").members(max_depth=None)
        return {name: member[...] for name, member in members if isinstance(member, zarr.Array)}
    image = nibabel.load(path, mmap=False)
    return np.asarray(image.dataobj), image.affine


def _list_files():
    """A Zarr store counts as one file."""
    return {
        path
        for path in Path().rglob("*")
        if (path.is_file() or path.suffix == ".zarr") and ".zarr" not in str(path.parent)
    }
