"""Calling BART, and its files."""

import subprocess
from pathlib import Path

import numpy as np


def read_cfl(stem):
    sizes = [int(n) for n in Path(f"{stem}.hdr").read_text().splitlines()[1].split()]
    return np.fromfile(f"{stem}.cfl", np.complex64).reshape(sizes, order="F").squeeze()


def write_cfl(stem, array):
    Path(f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.astype(np.complex64).ravel("F").tofile(f"{stem}.cfl")


def bart(folder, *commands):
    for command in commands:
        subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
