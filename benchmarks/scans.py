"""Scans as scanners deliver them: dirty inputs beside their clean twins, and the time that the corrections take."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import NamedTuple

import h5py
import numpy as np

from napari_reconstruct.algorithms import Lines, prepare_scan, reconstruct_ct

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


def picture_of(discs, size=256):
    fine = (np.arange(3 * size) - (3 * size - 1) / 2) / 3
    image = sum(v * ((fine - x) ** 2 + (fine[:, np.newaxis] + y) ** 2 <= r**2) for x, y, r, v in discs)
    return image.reshape(size, 3, size, 3).mean(axis=(1, 3))


def counted(values, beam=1e4):
    return np.random.default_rng(0).poisson(beam * np.exp(-values)).astype(np.float32)


class Twins(NamedTuple):
    """A dirty scan as a user would give it; and the clean one, with what else it is told."""

    discs: list
    angles: np.ndarray
    dirty: np.ndarray
    clean: np.ndarray
    given: dict
    told: dict
    cause: str = ""  # that a warning may name


def dirty_scans():
    """Return a function for each kind of dirt, which makes its twins."""
    foam, half, random, flat = porous(100), turn(360), np.random.default_rng(1), {"flat": 1e4}
    cells = np.linspace(-1, 1, 256)

    def spoiled(spoil, discs=foam, angles=half, center=130.3, given=flat, cause="", **told):
        fan = {
            name: given[name] for name in ("pitch", "source_to_axis", "source_to_detector") if name in given
        }
        lines = (Lines.fan if fan else Lines.parallel)(angles, 256, center=center, **fan)
        values = through_discs(lines, discs)
        told = flat | {"center": center, "stripes": False, "zingers": False, "drift": False} | told
        return Twins(discs, angles, spoil(values), counted(values), given, told, cause)

    def with_views(counts, views, values):
        counts[views] = values
        return counts

    def hardened(values):
        return counted(
            -np.log(0.3 * np.exp(-6 * values) + 0.4 * np.exp(-2.4 * values) + 0.3 * np.exp(-1.2 * values))
        )

    wound = [(1, 0, r, 0.01 * (-1) ** i) for i, r in enumerate(range(100, 10, -4))]
    tube = [(0, 0, 150, 0.02), (0, 0, 135, -0.02), (20, 10, 30, 0.004)]
    faint, tilts = [(10, 0, 50, 0.002), (20, 10, 15, 0.006)], np.radians(np.arange(-60, 61, 2))
    fan = flat | {"pitch": 2.1, "source_to_axis": 400, "source_to_detector": 800}
    beam = np.linspace(1, 0.8, 360)[:, np.newaxis] * random.normal(1, 0.02, (360, 1))
    hits = random.random((360, 256)) < 1e-3
    return {
        "zingers": partial(spoiled, lambda v: np.where(hits, 65535, counted(v))),
        "views without beam": partial(
            spoiled, lambda v: with_views(counted(v), np.s_[100:106], counted(v[:6] * 0, 3))
        ),
        "flat fields among the views": partial(
            spoiled, lambda v: with_views(counted(v), [90, 270], counted(v[:2] * 0))
        ),
        "a drifting beam": partial(spoiled, lambda v: counted(v, 1e4 * beam)),
        "a hardened beam": partial(spoiled, hardened, cause="hardening"),
        "layers about the axis": partial(spoiled, counted, wound),
        "a wide tube, as attenuation": partial(
            spoiled, lambda v: np.log(1e4 / counted(v)), tube, given={}, cause="`signal`"
        ),
        "no flat, a beam that fades": partial(
            spoiled,
            lambda v: counted(v, 1e4 * (1 - 0.15 * cells**2)),
            faint,
            given={},
            cause="open beam is uneven",
        ),
        "a tilt series on a film": partial(
            spoiled, lambda v: counted(v + 0.3 / np.cos(tilts)[:, np.newaxis]), porous(60), tilts
        ),
        "steps of 7 degrees": partial(spoiled, counted, porous(120), np.radians(np.arange(-140, 218, 7))),
        "a region of interest": partial(spoiled, counted, porous(250, 150), turn(360, 360)),
        "a short fan scan": partial(spoiled, counted, angles=turn(366, 220), given=fan),
        "angles after 46 turns": partial(spoiled, counted, angles=93 * np.pi + half),
    }


def judged(twins):
    """Return the dirty scan's error over the clean one's, and its warnings."""
    truth, errors = picture_of(twins.discs), []
    seen = np.hypot(*(np.indices(truth.shape) - 127.5)) < 115
    for values, options in ((twins.clean, twins.given | twins.told), (twins.dirty, twins.given)):
        scan = prepare_scan(values, twins.angles, **options)
        result = reconstruct_ct(scan.values, scan.lines, method="fbp", filter="ramp", shape=256, pixel_size=1)
        errors.append(np.linalg.norm((result.image - truth)[seen]))
    return float(errors[1] / errors[0]), scan.warnings + result.warnings


@benchmark("Dirty scans beside their clean twins")
def dirt():
    """The error of FBP of 256 x 256 from raw counts with every correction automatic, over that of the same scan
    without the dirt and with its axis given. The target is at most 1.3, or a warning that names the cause."""
    table = Table(["Dirt", "Error over the twin's", "Warns of it", "Holds"])
    for name, make in dirty_scans().items():
        ratio, warnings = judged(twins := make())
        is_named = bool(twins.cause) and twins.cause in " ".join(warnings)
        table.rows.append([name, ratio, "yes" if is_named else "", ratio <= 1.3 or is_named])
    return table


@benchmark("Raw counts to a volume", timed=True)
def raw_counts():
    """The command with no option but `--method fbp`, as a process of its own, on a DXchange file of 900 x 48 x 1024
    with stripes, beside the first release (commit 11e74b6, which the clone must have), which corrects only those. The
    target is 1.3 times its time, with an upright axis and with one that leans by half a degree."""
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
