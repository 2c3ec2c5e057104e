"""Speed beside the last release."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts._checkout import checkout

from .harness import DATA, ROOT, Table, benchmark, seconds

RELEASE = "0ec4d45"
_SLOWDOWN_ALLOWED = 1.1
_RACES = (
    "ct.speed",
    "cone.speed",
    "mri.speed",
    "scanners.speed",
    "denoising.speed",
    "inpainting.speed",
    "splines.speed",
    "splines.nuisances",
    "scattered.speed",
)
_COMMANDS = (
    ("ct", "ct/tooth.h5"),
    ("mri", "mri/cartesian/und2x2.cfl"),
    ("inpaint", "images/new_orleans.png", "images/new_orleans_mask.png"),
    ("denoise", "images/hela-cells.tif"),
)
# Each tree runs its own benchmarks, which know its private names.
_TIME_A_RACE = """
import importlib, json, sys
from benchmarks.races import _timed

area, name = sys.argv[1].split(".")
times = {}
for heat in getattr(importlib.import_module(f"benchmarks.{area}"), name)():
    heat.ours()
    times[heat.task] = _timed(heat.ours)[0]
print("\\n" + json.dumps(times))
"""
_RUN_THE_COMMAND = "from napari_reconstruct.cli._main import main; main()"


@benchmark("Every timed task beside the last release", timed=True)
def tasks():
    """Our side of every race with a peer, on all cores, by release 0ec4d45 and by this tree, each in a new process.
    A time is the median of three runs or more. The target is at most 1.1 times the release's time. Repeats of one
    tree differ by about a tenth on this machine."""
    table = Table(["Table", "Task", "Release (s)", "Now (s)", "Ratio", "Holds"])
    for race in _RACES:
        before, now = (
            json.loads(_run_python(tree, _TIME_A_RACE, race).splitlines()[-1])
            for tree in (checkout(RELEASE), ROOT)
        )
        table.rows += [[race, task, *_compare(before[task], now[task])] for task in before]
    return table


@benchmark("Whole commands beside the last release", timed=True)
def commands():
    """The command with no option on real files, from the start of the process to the written file, on all cores.
    The kernels are compiled already. A time is the median of three runs, and the target is as above."""
    table = Table(["Command", "File", "Release (s)", "Now (s)", "Ratio", "Holds"])
    for command, *files in _COMMANDS:
        arguments = [command, *(str(DATA / file) for file in files)]
        before, now = (_time_command(tree, arguments) for tree in (checkout(RELEASE), ROOT))
        table.rows.append([command, Path(files[0]).name, *_compare(before, now)])
    return table


def _compare(before, now):
    return [before, now, now / before, now <= _SLOWDOWN_ALLOWED * before]


def _time_command(tree, arguments):
    def run():
        with tempfile.TemporaryDirectory() as folder:
            _run_python(tree, _RUN_THE_COMMAND, *arguments, "-o", f"{folder}/result.tif")

    return seconds(run)


def _run_python(tree, code, *arguments):
    """Run `code` in a new process that imports the package and the benchmarks from `tree`, and return its output."""
    environment = os.environ | {"PYTHONPATH": str(tree / "src"), "NAPARI_RECONSTRUCT_DATA": str(DATA)}
    run = subprocess.run(
        [sys.executable, "-c", code, *arguments], cwd=tree, env=environment, capture_output=True, text=True
    )
    if run.returncode:
        raise RuntimeError(f"{arguments} failed in {tree}:\n{run.stderr}")
    return run.stdout
