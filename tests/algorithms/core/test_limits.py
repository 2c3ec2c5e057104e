"""The thread pool under interrupts, and the guard of memory."""

import subprocess
import sys

import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError, grid_points, reconstruct_ct, resample
from napari_reconstruct.algorithms.core import _memory
from tests.helpers import scattered

INTERRUPT_EVERYWHERE = """
import itertools, sys, time
from napari_reconstruct.algorithms.core import _threads

def work(start, stop):
    time.sleep(0.0005)
    return start

for moment in itertools.count():
    steps = itertools.count()
    def interrupt(frame, event, _):
        frame.f_trace_opcodes = True
        if event == "opcode" and next(steps) == moment:
            raise KeyboardInterrupt
        return interrupt
    if moment % 25 == 0:  # so that the start of a thread is hit too
        _threads._pool.cache_clear()
    sys.settrace(interrupt)
    try:
        _threads.run_chunks(work, 4, chunk=1)
        break
    except (KeyboardInterrupt, RuntimeError):  # the second from the lock inside Thread.start
        pass
    finally:
        sys.settrace(None)
    assert _threads.run_chunks(work, 4, chunk=1) == [0, 1, 2, 3]
print(moment)
"""


def test_an_interrupt_at_any_bytecode_leaves_the_pool_working_and_lets_python_exit(monkeypatch):
    monkeypatch.setenv("NAPARI_RECONSTRUCT_THREADS", "3")
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPT_EVERYWHERE], capture_output=True, text=True, timeout=120, check=True
    )
    assert int(done.stdout) > 100


@pytest.mark.parametrize(
    ("membership", "files", "left"),
    [
        ("0::/", {"memory.max": 900, "memory.current": 500, "memory.stat": "anon 1\ninactive_file 100"}, 500),
        (
            "0::/job/step",
            {"job/step/memory.max": "max", "job/memory.max": 900, "job/memory.current": 700},
            200,
        ),
        (
            "5:cpu:/\n4:memory:/docker/abc\n0::/",
            {
                "memory/memory.limit_in_bytes": 900,
                "memory/memory.usage_in_bytes": 800,
                "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 50",
            },
            150,
        ),
    ],
    ids=["version 2", "a limit further up", "version 1 in a container"],
)
def test_free_memory_is_what_the_control_groups_leave(membership, files, left, tmp_path, monkeypatch):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available_memory() == left


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_work_beyond_ulimit_is_refused_before_it_starts():
    code = """
import psutil, resource
from napari_reconstruct.algorithms import resample
resample([[1.0, 2.0]], factor=2)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
resample([[1.0, 2.0]], shape=6000)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False).stderr
    assert "InputError: An image of 6,000 x 6,000 needs 0.6 GB of memory but 0.1 GB are free" in said


@pytest.mark.parametrize(
    ("function", "inputs", "options"),
    [
        *(
            (resample, [np.ones((4, 4))], options)
            for options in ({"factor": 1e300}, {"factor": 1e308}, {"factor": 1e12}, {"voxel_size": 1e-320})
        ),
        (resample, [np.ones((4, 4))], {"shape": 1e300}),
        (grid_points, [np.eye(3, 2), np.ones(3)], {"spacing": 1e-300}),
        (reconstruct_ct, [np.ones(50), scattered(50)], {"pixel_size": 1e-300}),
    ],
)
def test_an_absurd_size_is_refused_in_a_short_sentence(function, inputs, options):
    with pytest.raises(InputError, match=r"^(?=.*memory).{20,200}$"):
        function(*inputs, **options)
