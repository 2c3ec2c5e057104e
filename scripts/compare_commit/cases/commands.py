"""The command: each kind of stack, folders, tiles, recipes and warnings."""

import json
import os
from pathlib import Path
from unittest import mock

import nibabel
import numpy as np
import tifffile
from PIL import Image

from . import _inputs as inputs
from ._command import run_command, spawn_command
from ._inputs import add_noise, count_photons, crop_photograph, make_movie, scatter_holes, spread_angles
from ._registry import case, variants
from ._scanner_files import write_tiffs

HALF_TURN, FULL_TURN = spread_angles(60), spread_angles(72, 360)
DISTANCES = "--angles 0:360 --source-to-axis 90 --source-to-detector 180 --pitch 2"


def write_hyperstack(path, image, axes):
    metadata = {"axes": axes, "unit": "um", "spacing": 1.0, "finterval": 2.0}
    tifffile.imwrite(path, image.astype(np.float32), imagej=True, resolution=(2, 2), metadata=metadata)


@case("command demo")
def run_demo():
    with mock.patch.dict(os.environ, QT_QPA_PLATFORM="offscreen"):  # it then writes a picture
        return run_command("demo")


@case("command ct sinogram", flags="--method fbp --uncertainty --save-recipe recipe.json")
@case("command ct wrong center", expects="warning", flags="--method fbp --center 19")
@case("command ct wrong method", expects="refusal", flags="--method magic")
def reconstruct_sinogram(flags):
    tifffile.imwrite("a.tif", count_photons(inputs.scan_parallel(HALF_TURN, center=24.7)))
    return run_command(f"ct a.tif -o out.tif --angles 0:180 {flags}")


@case("command ct warning on each stream", expects="warning")
def redirect_warning():
    np.save("a.npy", inputs.scan_parallel(HALF_TURN))
    done = spawn_command(
        "ct", "a.npy", "-o", "out.tif", "--angles", "0:180", "--center", "19", "--method", "fbp"
    )
    streams = {"stdout": done.stdout, "stderr": done.stderr}
    found = {
        name: {"warns": "Warning:" in text, "poor fit": "Poor fit" in text} for name, text in streams.items()
    }
    return {"status": done.returncode, **found}


@case("command ct rows", flags="-o out.tif")
@case("command ct rows by tv into Zarr", flags="-o out.zarr --method tv")
@case("command ct rows binned and cut", flags="-o out.nii --method fbp --binning 2 --slices 1:3")
@case("command ct rows with a mask", flags="-o out.tif --method art --iterations 2 --mask mask.npy")
def reconstruct_rows(flags):
    np.save("a.npy", count_photons(inputs.scan_rows(HALF_TURN)))
    np.save("flat.npy", count_photons(np.zeros((6, 48))))
    np.save("mask.npy", scatter_holes((60, 6, 48), 0.1))
    return run_command(f"ct a.npy --angles 0:180 --flat flat.npy {flags}")


@case("command ct stack of fans", flags="")
@case("command ct stack of fans said to be separate", flags="--separate-fans")
def reconstruct_fans(flags):
    fans = [inputs.scan_fan(FULL_TURN, height=height) for height in np.linspace(-14, 14, 32)]
    np.save("a.npy", add_noise(np.stack(fans, axis=1), 0.003))
    return run_command(f"ct a.npy -o out.tif --method fbp {DISTANCES} {flags}")


@case("command ct cone slabs into Zarr", flags="-o out.zarr --method fbp")
@case("command ct cone slabs by tv", flags="-o out.tif --method tv --slices 20:26 --shape 24,24")
def reconstruct_cone(flags):
    np.save("a.npy", count_photons(inputs.scan_cone(FULL_TURN, rows=44, center=24.3)))
    return run_command(f"ct a.npy {DISTANCES} {flags}")


@case("command ct time series of rays")
def reconstruct_ray_frames():
    offset, angle, values = inputs.scatter_lines(300)
    np.savetxt("a.csv", np.stack([offset, angle], axis=1), delimiter=",", header="offset,angle", comments="")
    np.save("values.npy", np.outer(values, [0.5, 1, 0.8]))
    return run_command("ct a.csv --values-file values.npy -o out.tif --shape 24 --method kernel")


@case("command ct recipe replayed on a stack")
def replay_ct_recipe():
    rows = count_photons(inputs.scan_rows(spread_angles(30), rows=3))
    np.save("row.npy", rows[:, 1])
    np.save("rows.npy", rows)
    first = run_command("ct row.npy -o row.tif --angles 0:180 --method tv")
    return {"first": first, "again": run_command("ct rows.npy -o rows.tif --recipe row.tif")}


@case("command mri frames", flags="-o out.zarr --method iterative")
@case("command mri frames together", flags="-o out.tif --method tv --series together")
@case("command mri wrong method for gaps", expects="warning", flags="-o out.tif --method fft")
def reconstruct_frames(flags):
    images = np.stack(
        [inputs.make_coil_maps() * inputs.draw_balls(height=0.04 * frame) for frame in range(3)]
    )
    grids = [inputs.undersample(grid, first=i % 2) for i, grid in enumerate(inputs.scan_grid(images))]
    np.save("a.npy", grids)
    return run_command(f"mri a.npy --layout time,coil,y,x {flags}")


@case("command mri trajectory in its own file, with maps")
def reconstruct_spiral():
    np.save("k.npy", inputs.make_spiral())
    np.save("a.npy", inputs.scan_trajectory(inputs.draw_balls(), inputs.make_spiral()))
    return run_command("mri a.npy --trajectory k.npy -o out.tif --fov 220 --kspace --uncertainty")


@case("command inpaint colour picture")
def inpaint_picture():
    Image.fromarray(inputs.crop_colour()).save("a.png")
    Image.fromarray(scatter_holes((48, 56), 0.2)).save("mask.png")
    return run_command("inpaint a.png mask.png -o out.png --method steered --uncertainty")


@variants("command inpaint stack", axes=("TYX", "ZYX"))
def inpaint_stack(axes):
    movie = make_movie(sigma=0)
    write_hyperstack("a.tif", np.where(scatter_holes(movie.shape, 0.2), -1, movie), axes)
    return run_command("inpaint a.tif -o out.tif --missing-value -1")


@case("command inpaint tiles")
def inpaint_tiles():
    side = np.arange(4200, dtype=np.float32)
    image = np.rint(120 + 100 * np.outer(np.sin(side / 9), np.cos(side / 13))).astype(np.uint8)
    image[2000:2200:7] = image[:, 2000:2200:11] = 0
    image[:1900] = image[2300:] = 120
    np.save("a.npy", image)
    made = run_command("inpaint a.npy -o out.npy --missing-value 0 --method window --save-recipe recipe.json")
    return made | {"out.npy": np.load("out.npy")[1900:2300]}  # the whole would fill the cache


@case("command denoise tiles")
def denoise_tiles():
    side = np.arange(2100, dtype=np.float32)
    np.save("a.npy", add_noise(100 * np.outer(np.sin(side / 9), np.cos(side / 13)), 10).astype(np.float32))
    made = run_command("denoise a.npy -o out.npy --save-recipe recipe.json")
    return made | {"out.npy": np.load("out.npy")[::3, ::3]}  # the whole would fill the cache


@case("command denoise time series", flags="")
@case("command denoise time series plane by plane", flags="--along YX")
def denoise_movie(flags):
    write_hyperstack("a.tif", make_movie(), "TYX")
    return run_command(f"denoise a.tif -o out.ome.tif {flags}")


@case("command denoise channels")
def denoise_channels():
    write_hyperstack("a.tif", make_movie(2) * np.reshape([1, 10], (2, 1, 1)), "CYX")
    return run_command("denoise a.tif -o out.tif --removed")


@case("command smooth volumes with channels in time", flags="-o out.zarr")
@case("command smooth stack axes", flags="-o out.tif --stack-axes 2 --penalty 2")
@case("command smooth other layout", flags="-o out.ome.tif --layout PTCYX")
def smooth_hyperstack(flags):
    write_hyperstack("a.tif", make_movie(16).reshape(2, 4, 2, 40, 48), "TZCYX")
    return run_command(f"smooth a.tif {flags}")


@case("command smooth background with its map")
def subtract_background():
    tifffile.imwrite("a.tif", inputs.draw_spots())
    return run_command("smooth a.tif -o out.tif --give difference --radius 8 --maps")


@case("command smooth folder as a stack", flags="-o out.tif")
@case("command smooth folder as a batch", flags="-o results --format .npy")
def smooth_folder(flags):
    write_tiffs("planes/plane_{}.tif", make_movie(4))
    return run_command(f"smooth planes {flags}")


@case("command smooth batch with a bad file")
def smooth_bad_batch():
    write_tiffs("planes/plane_{}.tif", make_movie(2))
    Path("planes/broken.tif").write_text("no image")
    return run_command("smooth planes -o results", status=2)


@case("command smooth recipe replayed into Zarr")
def replay_smoothing():
    np.save("plane.npy", make_movie()[0])
    np.save("stack.npy", make_movie())
    first = run_command("smooth plane.npy -o plane.tif --save-recipe recipe.json")
    return {"first": first, "again": run_command("smooth stack.npy -o stack.zarr --recipe recipe.json")}


@case("command replay of a chain")
def replay_chain():
    np.save("a.npy", crop_photograph())
    np.save("b.npy", add_noise(crop_photograph(), 10))
    run_command("smooth a.npy -o smooth.tif")
    run_command("resample smooth.tif -o half.tif --factor 0.5")
    return run_command("replay half.tif b.npy -o out.tif")


@case("command resample recipe of version 1")
def replay_old_recipe():
    np.save("a.npy", crop_photograph())
    recipe = {"format": 1, "version": "0.1.0", "operation": "resample", "parameters": {"factor": 0.5}}
    Path("recipe.json").write_text(json.dumps(recipe))
    return run_command("resample a.npy -o out.tif --recipe recipe.json")


@case("command resample isotropic", flags="-o out.nii.gz --isotropic")
@case("command resample like another file", flags="-o out.nii --like other.nii")
@case(
    "command resample wrong output over the input", expects="refusal", flags="-o a.nii --factor 2 --overwrite"
)
def resample_volume(flags):
    turned = np.array([[1.9, -0.5, 0, 8], [0.5, 1.9, 0, -3], [0, 0, 2, 1], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(make_movie().T, np.diag([1, 1, 2.5, 1])), "a.nii")
    nibabel.save(nibabel.Nifti1Image(np.zeros((20, 18, 5), np.float32), turned), "other.nii")
    return run_command(f"resample a.nii {flags}")


@case("command grid")
def grid_table():
    np.savetxt(
        "a.csv", np.column_stack(inputs.scatter_points()), delimiter=",", header="x,y,lead", comments=""
    )
    return run_command("grid a.csv -o out.tif --value lead --shape 20,24 --uncertainty")


@case("command compare")
def compare_files():
    reference = crop_photograph()
    write_hyperstack("reference.tif", reference, "YX")
    write_hyperstack("noisy.tif", add_noise(reference, 10), "YX")
    tifffile.imwrite(
        "coarse.tif", reference[::2, ::2], imagej=True, resolution=(1, 1), metadata={"unit": "um"}
    )
    return run_command("compare noisy.tif coarse.tif reference.tif -o scores.csv")
