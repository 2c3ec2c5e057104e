import os
import signal

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster

from napari_reconstruct.algorithms import InputError, Lines, reconstruct_mri, smooth
from napari_reconstruct.io import KSpace, NamedImage, Recipe, Scan, read_image
from napari_reconstruct.jobs import (
    ImageJob,
    _run,
    _workers,
    connect_to_cluster,
    ct_job,
    image_job,
    mri_job,
    run,
    run_to_file,
)
from tests.helpers import disc, photograph, spokes, turn

STACK = photograph(32) + np.random.default_rng(0).normal(size=(40, 32, 32)) * np.arange(40)[:, None, None]
LOCAL = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "silence_logs": 100,
}


def smoothing(data=STACK, **parameters):
    return image_job(NamedImage(data), Recipe("smooth", parameters, stack_axes=1))


@pytest.fixture(scope="module")
def expected():
    chosen = smooth(STACK[20]).parameters
    return np.stack([smooth(image, **chosen).image for image in STACK])


def stop_at(share):
    def progress(fraction):
        if fraction > share:
            raise KeyboardInterrupt

    return progress


def test_a_lazy_stack_is_read_a_chunk_at_a_time_with_one_choice_of_parameters(expected):
    reads = []
    lazy = dask.array.from_array(STACK, chunks=(8, 32, 32)).map_blocks(
        lambda block: reads.append(len(block)) or block, meta=STACK[:0]
    )
    np.testing.assert_array_equal(run(smoothing(lazy)).result.image, expected)
    assert sum(reads) <= 48


def test_a_result_that_would_crowd_the_memory_goes_to_disk(expected, monkeypatch):
    monkeypatch.setattr(_run, "available_memory", lambda: 1000)
    result = run(smoothing()).result
    np.testing.assert_array_equal(result.image, expected)
    assert result.notes[-1].code == "temporary-result"


def test_a_projection_stack_gives_slice_row_column_and_bears_a_dead_row():
    lines = Lines.parallel(turn(60), 48, center=25.5)
    counts = 1000 * np.exp(-np.stack([disc(lines, r, x=4) for r in (6, 9, 12, 15)], axis=1) / 20)
    counts[:, 0] = 0
    outcome = run(ct_job(Scan(counts, turn(60), np.full((4, 48), 1000.0)), Recipe("reconstruct_ct")))
    assert np.isnan(outcome.result.image[0]).all()
    np.testing.assert_allclose(
        (outcome.result.image[1:] > 0.025).sum(axis=(1, 2)), np.pi * np.array([9, 12, 15]) ** 2, rtol=0.04
    )
    assert outcome.result.notes[-1].code == "empty-slices"


def test_frames_of_kspace_share_the_method_that_auto_chose():
    k = spokes(40, 48)
    frames = np.exp(-2j * np.pi * k @ [2, 1] - 20 * np.sum(k**2, axis=1)) * np.arange(1, 4)[:, None, None]
    result = run(mri_job(KSpace(frames, k), Recipe("reconstruct_mri", {"shape": 24}))).result
    assert result.parameters["method"] == "iterative"
    np.testing.assert_allclose(result.image, reconstruct_mri(frames, k, shape=24).image, atol=1e-6)


def test_a_run_into_zarr_resumes_and_only_with_its_own_recipe_and_input(expected, tmp_path, monkeypatch):
    source, output = tmp_path / "source.txt", tmp_path / "out.zarr"
    source.write_text("the input")
    with pytest.raises(KeyboardInterrupt):
        run_to_file(smoothing(), output, [source], progress=stop_at(0.7))
    assert not output.exists()
    with pytest.raises(InputError, match="another recipe"):
        run_to_file(smoothing(penalty=1), output, [source])
    with pytest.raises(InputError, match="another input"):
        run_to_file(smoothing(), output, [])

    solved, solve = [], ImageJob.solve
    monkeypatch.setattr(
        ImageJob,
        "solve",
        lambda job, index, progress=None: solved.append(index) or solve(job, index, progress),
    )
    run_to_file(smoothing(), output, [source])
    np.testing.assert_array_equal(read_image(output).data, expected)
    assert len(solved) <= 15
    assert sorted(tmp_path.iterdir()) == [output, source]


def test_a_cluster_gives_the_same_stack_although_a_worker_is_killed(expected, tmp_path):
    with LocalCluster(n_workers=2, **LOCAL) as cluster, Client(cluster, set_as_default=False) as observer:
        victims = list(observer.run(os.getpid).values())[:1]

        def kill_midway(fraction):
            if fraction > 0.4 and victims:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        with connect_to_cluster(cluster.scheduler_address) as client:
            run_to_file(smoothing(), tmp_path / "out.npy", [], client=client, progress=kill_midway)
    assert not victims
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)


def test_a_cluster_without_workers_gives_one_sentence(tmp_path, monkeypatch):
    monkeypatch.setattr(_workers, "_WAIT_FOR_WORKERS", 0.5)
    with (
        LocalCluster(n_workers=0, **LOCAL) as cluster,
        connect_to_cluster(cluster.scheduler_address) as client,
        pytest.raises(InputError, match="no worker"),
    ):
        run_to_file(smoothing(), tmp_path / "out.npy", [], client=client)
    assert not list(tmp_path.iterdir())


def test_a_lost_scheduler_gives_one_sentence(tmp_path):
    with (
        LocalCluster(n_workers=1, **LOCAL) as cluster,
        connect_to_cluster(cluster.scheduler_address) as client,
    ):

        def close_midway(fraction):
            if fraction > 0.4 and cluster.status.name == "running":
                cluster.close()

        with pytest.raises(InputError, match="scheduler was lost"):
            run_to_file(smoothing(), tmp_path / "out.npy", [], client=client, progress=close_midway)
    assert not list(tmp_path.iterdir())
