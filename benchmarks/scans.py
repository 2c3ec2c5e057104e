"""Scans as scanners deliver them: dirty inputs beside their clean twins, and the time that the corrections take."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import h5py
import numpy as np

from napari_reconstruct.algorithms import Lines

from .harness import ROOT, Table, benchmark, seconds
from .objects import turn

FIRST_RELEASE = "11e74b6"


def through_discs(lines, discs):
    """Return the exact integrals of discs (x, y, radius, value)."""
    cos, sin = np.cos(lines.angle), np.sin(lines.angle)
    return sum(
        2 * v * np.sqrt(np.maximum(r**2 - (lines.offset - x * cos - y * sin) ** 2, 0)) for x, y, r, v in discs
    )


def porous(radius, count=40, seed=0):
    """Return a cylinder with pores and grains, as discs."""
    random, value = np.random.default_rng(seed), 0.6 / radius
    places = 0.85 * radius * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    sizes, values = random.uniform(0.02, 0.09, count) * radius, random.choice([-0.8, 0.6], count) * value
    return [(0.03 * radius, 0, radius, value), *zip(places.real, places.imag, sizes, values, strict=True)]


@benchmark("Raw counts to a volume", timed=True)
def raw_counts():
    """The command with no option but `--method fbp`, as a process of its own, on a DXchange file of 900 x 48 x 1024
    with stripes, beside the first release, which corrects only those. The target is 1.3 times its time, with an
    upright axis and with one that leans by half a degree."""
    table, random = (
        Table(["Axis", "First release (s)", "Now (s)", "Ratio", "Holds"]),
        np.random.default_rng(0),
    )
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", FIRST_RELEASE, "src"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        code = "from napari_reconstruct.cli._main import main; main()"
        command = [
            sys.executable,
            "-c",
            code,
            "ct",
            "scan.h5",
            "-o",
            "out.tif",
            "--method",
            "fbp",
            "--overwrite",
        ]
        for name, slope in (("upright", 0), ("leaning", np.radians(0.5))):
            lines = (
                Lines.parallel(turn(900), 1024, center=515.3 + slope * (row - 23.5)) for row in range(48)
            )
            values = np.stack([through_discs(each, porous(420, 12)) for each in lines], axis=1)
            flat = 2e4 * random.normal(1, 0.03, (48, 1024))
            with h5py.File(f"{folder}/scan.h5", "w") as file:
                gains = flat * random.normal(1, 0.005, flat.shape)
                file["exchange/data"] = random.poisson(gains * np.exp(-values)).astype(np.uint16)
                file["exchange/data_white"], file["exchange/theta"] = flat[np.newaxis], np.degrees(turn(900))
            run = partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
            before, now = (
                seconds(partial(run, env=os.environ | {"PYTHONPATH": f"{root}/src"}))
                for root in (folder, ROOT)
            )
            table.rows.append([name, before, now, now / before, now <= 1.3 * before])
    return table
