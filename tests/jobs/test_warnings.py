"""Warnings on their way through stacks, commands and resumed runs."""

import json

import numpy as np
import pytest
import tifffile

from benchmarks.objects import fine, integrals, radial, samples_of, turn
from napari_reconstruct.algorithms import Lines
from napari_reconstruct.io import Recipe, Scan, read_image
from napari_reconstruct.jobs import OPERATIONS, ct_job, run, run_to_file
from tests.helpers import codes_of, command

SINOGRAM = integrals(fine("camera", 48), Lines.parallel(turn(72), 48), 0.005).astype(np.float32)
STACK = np.repeat(SINOGRAM[:, np.newaxis], 7, axis=1)


def job(projections, **parameters):
    return ct_job(
        Scan(projections, turn(72)), Recipe("reconstruct_ct", parameters, {"signal": "attenuation"})
    )


@pytest.mark.parametrize("row", [0, 6])
def test_every_slice_is_checked_and_the_worst_is_named(row):
    assert run(job(STACK)).result.warnings == ()
    damaged = STACK.copy()
    damaged[:, row] = np.roll(SINOGRAM, 4, axis=1)
    (warning,) = run(job(damaged)).result.warnings
    assert f"slice {row}" in warning
    assert "axis near pixel 27" in warning


def test_a_row_of_mere_air_is_not_taken_for_counts():
    projections = STACK.copy()
    projections[:, 0] = 0.3 + 0.03 * np.linspace(-1, 1, 48) ** 2
    assert run(job(projections)).result.warnings == ()


def test_a_command_warns_on_standard_error_and_succeeds(here, capsys):
    damaged = STACK.copy()
    damaged[:, 6] = np.roll(SINOGRAM, 4, axis=1)
    for name, projections in (("good", STACK), ("bad", damaged)):
        tifffile.imwrite(f"{name}.tif", projections, photometric="minisblack")
    assert command("ct good.tif --angles 0:180 -o a.tif") == 0
    assert capsys.readouterr().err == ""
    for output in ("b.tif", "b.zarr"):
        assert command(f"ct bad.tif --angles 0:180 -o {output}") == 0
        out, err = capsys.readouterr()
        assert err.startswith("Warning: The worst fit is that of slice 6")
        assert out.endswith(err)


def test_compare_marks_the_warnings_of_its_inputs(here, capsys):
    with tifffile.TiffWriter("scenes.ome.tif") as file:
        file.write(np.eye(16, dtype=np.float32))
        file.write(np.eye(24, dtype=np.float32))
    np.save("reference.npy", np.eye(16, dtype=np.float32))
    assert command("compare scenes.ome.tif reference.npy") == 0
    assert "Warning: scenes.ome.tif holds 2 scenes" in capsys.readouterr().err


def test_frames_of_one_coil_stay_frames(here):
    k = radial(26, 32).reshape(-1, 2)
    np.save("k.npy", k)
    np.save("frames.npy", np.stack([size * samples_of(fine("camera", 16), k) for size in (1, 2, 3)]))
    assert command("mri frames.npy --trajectory k.npy --shape 16 -o out.npy") == 0
    assert np.load("out.npy").shape == (3, 16, 16)


def test_the_effort_counts_the_whole_stack():
    sparse = np.broadcast_to(SINOGRAM[::4, np.newaxis], (18, 20_000, 48))
    recipe = Recipe("reconstruct_ct", {}, {"signal": "attenuation"})
    methods = [
        ct_job(Scan(sparse[:, :rows], turn(18)), recipe).resolve_options()[1].parameters["method"]
        for rows in (2, 20_000)
    ]
    assert methods[0] != "fbp" == methods[1]


def test_a_recipe_of_format_1_that_leaves_the_method_open_spares_no_effort():
    for version, effort in ((1, "classic"), (2, None)):
        stored = Recipe.from_record({"format": version, "operation": "reconstruct_ct", "parameters": {}})
        assert OPERATIONS["reconstruct_ct"].check(stored).parameters.get("effort") == effort


def test_a_resumed_run_keeps_the_choices_of_its_finished_slices(here):
    def stop(share):
        record = here / "out.zarr.partial/progress.json"
        if record.exists() and json.loads(record.read_text())["done"] >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_to_file(job(STACK), here / "out.zarr", [], progress=stop)
    # As an earlier release would have left it, with other choices and fewer options.
    record = json.loads((file := here / "out.zarr.partial/progress.json").read_text())
    record["chosen"]["filter"] = "hann"
    del record["chosen"]["effort"]
    file.write_text(json.dumps(record))
    outcome = run_to_file(job(STACK), here / "out.zarr", [])
    assert "resumed" in codes_of(outcome.result.notes)
    np.testing.assert_array_equal(
        read_image(here / "out.zarr").data[6], run(job(STACK, filter="hann")).result.image[6]
    )
