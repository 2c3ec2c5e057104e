"""The command line on large stacks."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from distributed import LocalCluster
from skimage.data import camera

from napari_reconstruct.io import NamedImage, Recipe, Stream, write_image
from napari_reconstruct.jobs import connect_to_cluster, image_job, run_to_file

from .harness import Table, benchmark, peak_memory, seconds


@benchmark("A stack larger than its memory", timed=True)
def large_stack():
    """`napari-reconstruct smooth` with no option, one run each, on slices of 1024 x 1024 in single precision, as a
    process of its own. The targets for 4.2 GB are under 1 GB of memory and at most 11 times the time of a tenth of
    it."""
    table = Table(["Format", "Slices", "Seconds", "Peak memory (GB)", "Holds"])
    plane = (
        np.kron(camera(), np.ones((2, 2))) + np.random.default_rng(0).normal(0, 20, (1024, 1024))
    ).astype("f4")
    for ending in (".zarr", ".tif"):
        for count in (100, 1000):
            with tempfile.TemporaryDirectory() as folder:
                source, peaks = Path(folder, f"in{ending}"), []
                stream = Stream((count, *plane.shape), plane.dtype, (0,), (plane for _ in range(count)))
                write_image(source, NamedImage(stream), overwrite=False)
                arguments = ["smooth", str(source), "-o", f"{folder}/out{ending}"]
                code = f"from napari_reconstruct.cli._main import run; assert run({arguments}) == 0"
                time = seconds(
                    lambda code=code, peaks=peaks: peaks.append(peak_memory(code)), 1, warm_up=False
                )
            holds = None if count == 100 else peaks[0] < 1e9 and time <= 11 * table.rows[-1][2]
            table.rows.append([ending, count, time, peaks[0] / 1e9, holds])
    return table


@benchmark("Two workers against one", timed=True)
def workers():
    """Patch inpainting of 32 slices of 256 x 256, half missing, on a LocalCluster of single-threaded workers that
    have done one run before. The first slice, which settles the parameters, is solved by the client."""
    stack, mask = np.stack([camera()[:256, 128:384]] * 32), np.random.default_rng(0).random((256, 256)) < 0.5

    def job(count):
        return image_job(
            NamedImage(stack[:count]),
            Recipe("inpaint", {"method": "patch"}, stack_axes=1),
            mask,
        )

    times = []
    for count in (1, 2):
        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=count, **settings) as cluster,
            connect_to_cluster(cluster.scheduler_address) as client,
            tempfile.TemporaryDirectory() as folder,
        ):
            run_to_file(job(7), Path(folder, "warm.npy"), [], client=client)
            times.append(
                seconds(
                    lambda: run_to_file(job(32), Path(folder, "out.npy"), [], client=client, overwrite=True),
                    warm_up=False,
                )
            )
    speed = times[0] / times[1]
    return Table(
        ["One (s)", "Two (s)", "Times as fast", "Target", "Holds"], [[*times, speed, 1.7, speed >= 1.7]]
    )


@benchmark("`--help`", timed=True)
def help_text():
    """A new process. It must import none of numba, napari and Qt."""
    code = (
        "import sys; from napari_reconstruct.cli._main import run; run(['ct', '--help']);"
        "sys.exit(bool({'numba', 'napari', 'qtpy'} & set(sys.modules)))"
    )
    statuses = []
    time = seconds(
        lambda: statuses.append(subprocess.run([sys.executable, "-c", code], capture_output=True).returncode)
    )
    return Table(["Seconds", "Holds"], [[time, not any(statuses)]])
