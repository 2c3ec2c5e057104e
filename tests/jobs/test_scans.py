"""Scans from file to file: slab by slab, row by row, resumed, and on a cluster."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import LocalCluster

from benchmarks.objects import turn
from benchmarks.scans import counted
from benchmarks.volumes import cone_around, of_balls, through_balls
from napari_reconstruct.algorithms import prepare_scan, reconstruct_ct
from napari_reconstruct.algorithms.core import single_threaded
from napari_reconstruct.algorithms.ct.cone import _volume
from napari_reconstruct.algorithms.ct.preparation import _corrected
from napari_reconstruct.io import Recipe, Scan, read_image
from napari_reconstruct.io._lazy import LazyArray
from napari_reconstruct.jobs import connect_to_cluster, ct_job, run, run_to_file
from tests.helpers import codes_of, command, read_back, rmse
from tests.jobs.test_stacks import LOCAL

BALLS = [(14, 0, 0, 5, 0.05), (-4, 10, 15, 6, 0.1), (-6, -9, -11, 8, 0.03)]
CONE = cone_around(48, turn(100, 360), center=24.6, tilt=0.03)
COUNTS = counted(through_balls(CONE, BALLS), 5e4).astype(np.uint16)
GEOMETRY = {"pitch": 2.0, "source_to_axis": 144.0, "source_to_detector": 288.0, "open_beam": 5e4}
FLAGS = (
    "--angles 0:360 --pitch 2 --source-to-axis 144 --source-to-detector 288 --open-beam 50000 --method fbp"
)
FORMATS = Path(__file__).parents[1] / "io" / "formats"


def job(projections=COUNTS, preparation=GEOMETRY, **options):
    return ct_job(
        Scan(projections, CONE.angles), Recipe("reconstruct_ct", {"method": "fbp"} | options, preparation)
    )


@pytest.fixture
def thin_slabs(monkeypatch):
    monkeypatch.setattr(_volume, "_MAX_DIRECT_VOXELS", 1)


@pytest.fixture(scope="module")
def expected():
    return reconstruct_ct(*prepare_scan(COUNTS, CONE.angles, **GEOMETRY)[:2], method="fbp").image


def test_a_stack_with_distances_is_a_cone_unless_it_is_said_to_be_fans(here, expected, laziness):
    tifffile.imwrite("scan.tif", COUNTS)
    assert (
        command(f"ct scan.tif -o cone.tif {FLAGS}")
        == command(f"ct scan.tif -o fans.tif {FLAGS} --separate-fans")
        == 0
    )
    assert command("ct scan.tif -o again.tif --recipe cone.tif") == 0
    cone, truth = read_image("cone.tif"), of_balls((48,) * 3, BALLS)
    np.testing.assert_allclose([cone.data, read_image("again.tif").data], [expected] * 2, atol=1e-6)
    assert [(axis.step, axis.origin) for axis in cone.axes] == [(1, -23.5)] * 3
    assert rmse(cone.data, truth) < 0.6 * rmse(read_image("fans.tif").data, truth)


def test_a_range_of_slices_reads_only_its_rows_and_keeps_its_place(expected):
    class Watched(LazyArray):
        def _read(self, key):
            if key[0] == slice(None) and key[1].step in (None, 1):
                seen.update(range(48)[key[1]])
            return COUNTS[key]

    seen, resolved = set(), prepare_scan(COUNTS, CONE.angles, **GEOMETRY).parameters
    outcome = run(job(Watched(COUNTS.shape, COUNTS.dtype), resolved, slices=(22, 25)))
    np.testing.assert_allclose(outcome.result.image, expected[22:25], atol=1e-6)
    assert outcome.output.axes[0].origin == -1.5
    assert 0 < len(seen) < 20


def test_slabs_are_resumed(expected, thin_slabs, here):
    def stop(fraction):
        if fraction > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_to_file(job(), here / "out.zarr", [], progress=stop)
    assert 16 < json.loads(Path("out.zarr.partial/progress.json").read_text())["done"] < 48
    assert "resumed" in codes_of(run_to_file(job(), here / "out.zarr", []).result.notes)
    np.testing.assert_allclose(read_image("out.zarr").data, expected, atol=1e-6)


def test_a_run_can_be_cancelled_while_its_rows_are_corrected(monkeypatch):
    volume, rows = job().resolve_options()[0].volume, []
    monkeypatch.setattr(_corrected, "estimate_stripes", lambda sinogram, _: rows.append(1) or 0)

    def cancel(_):
        if rows:
            raise KeyboardInterrupt

    with single_threaded(), pytest.raises(KeyboardInterrupt):
        volume.solve(range(48), cancel)
    assert len(rows) == 1


def test_a_cluster_makes_the_slabs(expected, thin_slabs, here):
    with (
        LocalCluster(n_workers=1, **LOCAL) as cluster,
        connect_to_cluster(cluster.scheduler_address) as client,
    ):
        run_to_file(job(), here / "out.npy", [], client=client)
    np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-6)


@pytest.mark.parametrize("more", [{"tilt": 0.0}, {}, {"paganin": 1.0, "hardening": 0.1, "binning": 2}])
def test_rows_come_out_as_from_python(more):
    options = GEOMETRY | more | {"separate_fans": True}
    outcome = run(job(preparation=options, slices=(6, 20)))
    whole = reconstruct_ct(*prepare_scan(COUNTS, CONE.angles, **options)[:2], **outcome.recipe.parameters)
    np.testing.assert_allclose(outcome.result.image, whole.image, atol=2e-5)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(outcome.job)).solve((3,)).image, outcome.result.image[3]
    )


def test_a_recipe_of_format_1_keeps_its_fans_and_its_zingers(here):
    assert command(f"ct {FORMATS}/counts.npy --recipe {FORMATS}/fans-1.tif -o out.tif") == 0
    assert command(f"ct {FORMATS}/counts.npy --recipe out.tif -o again.tif") == 0
    for name in ("out.tif", "again.tif"):
        np.testing.assert_allclose(read_image(name).data, read_image(FORMATS / "fans-1.tif").data, atol=1e-6)


def test_a_volume_has_its_uncertainty_beside_it(here):
    outcome = run(job(slices=(20, 24), uncertainty=True))
    run_to_file(job(slices=(20, 24), uncertainty=True), here / "out.tif", [], maps=True)
    np.testing.assert_array_equal(read_image("out_uncertainty.tif").data, outcome.result.maps["uncertainty"])


def test_another_scans_recipe_warns_of_its_geometry():
    recipe = run(job(slices=(20, 21))).recipe
    for distance, count in ((144.0, 0), (150.0, 1)):
        scan = Scan(COUNTS, CONE.angles, preparation=GEOMETRY | {"source_to_axis": distance})
        assert ["144 instead of 150" in warning for warning in run(ct_job(scan, recipe)).result.warnings] == [
            True
        ] * count


def test_its_center_counts_the_detector_pixels_as_they_are_stored():
    recipe = read_back(Recipe("reconstruct_ct", {}, {"center": 20.0}, format=1))
    assert ct_job(Scan(COUNTS, CONE.angles, _is_mirrored=True), recipe).recipe.preparation["center"] == 27


@pytest.mark.outside_data
@pytest.mark.parametrize("name", ["tiff_folder", "diad/k11-18014.nxs", "chip.txrm"])
def test_real_files_run(name, data, here):
    assert command(f"ct {data}/ct/{name} -o out.tif --slices 10:12 --effort fast") == 0
    volume = read_image("out.tif").data
    assert (len(volume), np.isfinite(volume).all()) == (2, True)
