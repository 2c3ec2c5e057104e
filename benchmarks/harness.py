"""What every benchmark shares: registration, timing, peak memory, and the table that it returns."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("NAPARI_RECONSTRUCT_DATA") or ROOT.parent / "shared" / "data")
PICTURES = ROOT / "docs" / "images"


@dataclass
class Table:
    """Rows of text or numbers under `columns`. A cell that is True or False says whether a target holds."""

    columns: list[str]
    rows: list[list] = field(default_factory=list)
    picture: str | None = None  # the name of a file that the benchmark wrote into PICTURES
    remark: str = ""  # what the figures show, where that needs saying

    def column(self, name, **where):
        """Return a column's cells that are not empty, in the rows whose cells, by column, start as given."""
        rows = [dict(zip(self.columns, row, strict=True)) for row in self.rows]
        rows = [row for row in rows if all(str(row[key]).startswith(start) for key, start in where.items())]
        return [row[name] for row in rows if row[name] is not None]


@dataclass(frozen=True)
class Benchmark:
    name: str
    title: str
    method: str
    timed: bool
    measure: Callable[[], Table]
    is_test_set: bool  # whether no constant was tuned on its data

    @property
    def area(self):
        return self.name.partition(".")[0]


BENCHMARKS: list[Benchmark] = []


def benchmark(title, *, timed=False, is_test_set=False):
    """Register a function that returns a Table. Its docstring is printed as the method."""

    def register(measure):
        name = f"{measure.__module__.rpartition('.')[2]}.{measure.__name__}"
        BENCHMARKS.append(
            Benchmark(name, title, " ".join(measure.__doc__.split()), timed, measure, is_test_set)
        )
        return measure

    return register


def seconds(work, repeats=3, warm_up=True):
    """Return the median wall time of `work`, after one untimed call that compiles its kernels."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def peak_memory(code):
    """Return the peak resident bytes of a new Python process that runs `code` (Linux)."""
    report = "\nprint([n.split()[1] for n in open('/proc/self/status') if n.startswith('VmHWM')][0])"
    run = subprocess.run(
        [sys.executable, "-c", code + report], check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT
    )
    return 1024 * int(run.stdout.split()[-1])
