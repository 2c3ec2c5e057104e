"""The reference kernels take over when the SIMD layer fails, and give its results."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.objects import turn
from benchmarks.volumes import cone_around, through_balls
from napari_reconstruct.algorithms import Lines, denoise, inpaint, project, reconstruct_ct, reconstruct_mri

ROOT = Path(__file__).parents[3]
SWITCH = "NAPARI_RECONSTRUCT_NO_SIMD"

START = """
import json, sys, warnings
import numba, numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen
numba.njit(lambda: 0)()  # numba itself must be whole, so it loads its parts before any is broken
{sabotage}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", RuntimeWarning)
    from napari_reconstruct.algorithms import simd
    from napari_reconstruct.algorithms.patches._matching import _bracket_distances
    low, high = _bracket_distances(np.arange(32, dtype=np.float32), 7)
    assert 6 <= low == high < 7
said = [str(warning.message) for warning in caught if warning.category is RuntimeWarning]
print(json.dumps([simd.IS_REFERENCE, said, _bracket_distances.stats.cache_hits.total()]))
"""

RENAME_INTRINSIC = """
declare = cgutils.get_or_insert_function
cgutils.get_or_insert_function = lambda module, kind, name: declare(module, kind, name.replace("fmuladd", "gone"))
"""


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {SWITCH: ""} | environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def start(cache, sabotage="", **environment):
    """Return whether the reference is in use, the warnings, and how often a kernel came from the cache."""
    return json.loads(run_python(START.format(sabotage=sabotage), NUMBA_CACHE_DIR=str(cache), **environment))


@pytest.mark.parametrize(
    ("sabotage", "cause"),
    [
        ("del numba.core.cgutils; sys.modules['numba.core.cgutils'] = None", "numba.core.cgutils"),
        ("del ir.IRBuilder.shuffle_vector", "shuffle_vector"),
        ("del codegen.CPUCodegen.magic_tuple", "magic_tuple"),
        (RENAME_INTRINSIC, "no intrinsic llvm.fmuladd"),
        ("ir.IRBuilder.ctpop = lambda builder, bits: bits", "wrong numbers"),
    ],
    ids=[
        "a module is gone",
        "a builder call is gone",
        "magic_tuple is gone",
        "an intrinsic is gone",
        "a call has changed",
    ],
)
def test_the_reference_takes_over_with_one_warning(sabotage, cause, tmp_path):
    is_reference, (warning,), _ = start(tmp_path, sabotage)
    assert is_reference
    assert cause in warning
    assert "the same, but slower" in warning
    assert "\n" not in warning


def test_the_switch_is_silent_and_each_build_has_its_own_cache(tmp_path):
    assert start(tmp_path) == [False, [], 0]
    assert start(tmp_path, **{SWITCH: "1"}) == [True, [], 0]
    assert start(tmp_path, **{SWITCH: "0"}) == [False, [], 1]
    assert start(tmp_path, **{SWITCH: "1"}) == [True, [], 1]


def test_kernels_need_no_compile_events():
    run_python("""
import sys, numba
del numba.core.event
sys.modules["numba.core.event"] = None
from napari_reconstruct.algorithms.core import compiled
assert compiled(lambda x: 2 * x)(3) == 6
""")


def compute_results():
    random = np.random.default_rng(0)
    y, x = np.indices((64, 64))
    image = (np.hypot(x - 30, y - 33) < 20) + 0.3 * np.sin(x / 3) * (y > 32)
    noisy = (image + random.normal(0, 0.1, image.shape)).astype(np.float32)
    holes = (abs(x - 12) < 5) & (abs(y - 36) < 4)
    lines = Lines(np.tile(np.arange(64) - 31.5, 60), np.repeat(turn(60, 180), 64))  # enough for ray packets
    scan = project(noisy, lines).astype(np.float32), lines
    cone = cone_around(24, turn(30, 360))
    cone_scan = through_balls(cone, [(4, 0, 0, 5, 1), (-2, 5, 3, 3, 2)]), cone
    is_sampled = (random.random(64) < 0.4) | (abs(np.arange(64) - 32) < 8)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(noisy))) * is_sampled[:, np.newaxis]
    fixed = {"shape": 64, "pixel_size": 1, "margin": 0, "background": 0}
    results = {
        "denoise": denoise(noisy, noise=0.1),
        "inpaint": inpaint(noisy, holes, method="patch"),
        "ct tv": reconstruct_ct(*scan, method="tv", regularization=1e-3, iterations=20, **fixed),
        "ct patch": reconstruct_ct(*scan, method="patch", regularization=2, **fixed),
        "fdk": reconstruct_ct(*cone_scan, method="fbp"),
        "cone tv": reconstruct_ct(*cone_scan, method="tv", regularization=1e-3, iterations=10),
        "mri patch": reconstruct_mri(kspace[np.newaxis], method="patch", regularization=0.02),
    }
    return {name: result.image for name, result in results.items()}


@pytest.mark.timeout(900)  # with cold caches it compiles most kernels twice
def test_whole_results_are_the_same(tmp_path):
    path = tmp_path / "reference.npz"
    code = f"import numpy, runpy; numpy.savez({str(path)!r}, **runpy.run_path({__file__!r})['compute_results']())"
    run_python(code, **{SWITCH: "1"})
    with np.load(path) as reference:
        for name, image in compute_results().items():
            error = np.linalg.norm(reference[name] - image) / np.linalg.norm(image)
            # Rounding can change which of two equally similar patches joins a group.
            assert error < (1e-4 if name in ("ct tv", "fdk", "cone tv") else 3e-3), name
