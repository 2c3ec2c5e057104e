"""Any damage to a file gives a result or an InputError, and takes little memory."""

import json
import re
import shlex
import tempfile
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import typer
from hypothesis import given, strategies as st
from PIL import Image, PngImagePlugin

from napari_reconstruct.algorithms import Lines
from napari_reconstruct.algorithms.core import make_note
from napari_reconstruct.cli._main import app
from napari_reconstruct.io import (
    Axis,
    KSpace,
    NamedImage,
    Rays,
    Recipe,
    Scan,
    open_any,
    open_measurements,
    read_design,
    read_scan,
    save_measurements,
    write_image,
)
from tests.fuzz.fuzzing import (
    damaged_bytes,
    damaged_json,
    damaged_text,
    examples,
    needs_cap,
    result_or_refusal,
)
from tests.helpers import dft, disc, spokes, turn
from tests.io.test_scanner_folders import NIKON, SKYSCAN
from tests.io.test_twix import PROTOCOL, lines as readouts, measurement, with_table
from tests.io.test_zeiss import versa

pytestmark = [needs_cap, pytest.mark.filterwarnings("ignore::RuntimeWarning")]

RECORD = "napari_reconstruct"
LINES = Lines.parallel(turn(8), 9)
SINOGRAM, SQUARE = disc(LINES, 3), np.pad(np.ones((4, 4)), 2)
GRID = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(SQUARE)))
SAVED = {
    "scan": (
        "ct in.recon --method fbp",
        Scan(SINOGRAM, turn(8), preparation={"pitch": 0.5, "center": 4.0}, options={"shape": [8, 8]}),
    ),
    "rays": (
        "ct in.recon --method art --iterations 1",
        Rays(SINOGRAM.ravel(), Lines(LINES.offset.ravel(), LINES.angle.ravel()), options={"shape": [8, 8]}),
    ),
    "spokes": (
        "mri in.recon --method gridding",
        KSpace(
            dft(SQUARE, spokes(8, 12))[np.newaxis],
            spokes(8, 12),
            field_of_view=(80.0, 80.0),
            options={"shape": [8, 8], "units": "cycles/pixel"},
            unit="mm",
        ),
    ),
    "grid": (
        "mri in.recon --method fft",
        KSpace(
            np.tile(GRID, (2, 1, 1, 1)),
            None,
            field_of_view=(80.0, 80.0),
            frame_axes=("slice",),
            slice_step=2.0,
            in_patient=np.eye(4, 3),
            options={"shape": [8, 8], "overscan": [1.0, 1.0]},
            unit="mm",
            notes=(make_note("a", "A note."),),
        ),
    ),
}


COMMAND = typer.main.get_command(app)


def run(line, output="out.npy"):
    """Unlike the command's own entry, this lets an InputError and a MemoryError be told apart."""
    COMMAND([*shlex.split(line), "-o", output, "--overwrite"], standalone_mode=False)


def tokens(text):
    return re.findall(r"[-\w.]+|[^-\w.]", text)


def values_damaged(header):
    """Damage the values of ``key=value`` lines."""
    keys, values = zip(
        *(re.match(r"([^=]*=?)(.*)", line).groups() for line in header.splitlines()), strict=True
    )
    changes = st.dictionaries(st.integers(0, len(keys) - 1), damaged_text([""]), min_size=1, max_size=2)
    return changes.map(lambda new: "".join(f"{key}{new.get(i, values[i])}\n" for i, key in enumerate(keys)))


def odd_arrays(array):
    odd = [array[..., :0], array[..., :1], array[0], array[None], array.T, np.array(1.0), array.astype(str)]
    return st.sampled_from([*odd, array * np.nan, array * 0, array * 1j, array * 1e100, array != 0])


@pytest.mark.parametrize("kind", SAVED)
@examples(15)
@given(data=st.data())
def test_saved_measurements(kind, here, data):
    line, measurements = SAVED[kind]
    save_measurements(here / "in.recon", measurements, overwrite=True)
    with np.load("in.recon") as file:
        arrays = dict(file)
    record = json.loads(str(arrays.pop(RECORD)))
    if data.draw(st.booleans()):
        name = data.draw(st.sampled_from(sorted({*arrays, *record} - {"format", "kind"})))
        arrays[name] = data.draw(odd_arrays(arrays.get(name, SINOGRAM)))
        record.pop(name, None)
    else:
        record = data.draw(damaged_json(record, [(name,) for name in (*arrays, "cautions", "lines")]))
    with (here / "in.recon").open("wb") as file:
        np.savez(file, **arrays, **{RECORD: json.dumps(record)})
    with result_or_refusal():
        run(line, "out.nii")


@pytest.mark.parametrize(
    ("line", "recipe", "reading"),
    [
        (
            "resample in.npy",
            Recipe("resample", {"factor": [2, 2], "order": 1}, along="??"),
            "layout scene like",
        ),
        (
            "ct in.npz",
            Recipe(
                "reconstruct_ct",
                {"method": "fbp", "shape": [8, 8]},
                {"center": 4.0},
                None,
                {"angles": "0:180"},
            ),
            "endpoint angle_unit flat dark keys projections value mask",
        ),
        (
            "mri grid.npz",
            Recipe(
                "reconstruct_mri", {"method": "fft", "shape": [8, 8], "fov": [9.0, 9.0], "overscan": [1, 1]}
            ),
            "samples weights trajectory sensitivities noise layout",
        ),
    ],
    ids=["resample", "ct", "mri"],
)
@examples(15)
@given(data=st.data())
def test_recipes(line, recipe, reading, here, data):
    np.save("in.npy", SINOGRAM)
    np.savez("in.npz", sinogram=SINOGRAM)
    np.savez("grid.npz", kspace=GRID)
    record = data.draw(damaged_json(recipe.to_record(), [("reading", name) for name in reading.split()]))
    Path("recipe.json").write_text(json.dumps(record))
    with result_or_refusal():
        run(f"{line} --recipe recipe.json")


@examples(25)
@given(data=st.data(), output=st.sampled_from(["out.tif", "out.ome.tif", "out.nii", "out.png"]))
def test_image_records(here, data, output):
    axes = Axis("y", 2, "mm"), Axis("x", 1, "mm")
    image = NamedImage(SQUARE.astype("u1"), axes, np.eye(2)[::-1], Recipe("resample", {"factor": 2}))
    write_image("in.png", image, overwrite=True)
    with Image.open("in.png") as picture:
        record = json.loads(picture.text[RECORD])
    record["header"] |= {
        "nifti_codes": [1, 1],
        "to_qform": np.eye(4).tolist(),
        "from_plane": np.eye(4).tolist(),
    }
    texts = PngImagePlugin.PngInfo()
    texts.add_text(RECORD, json.dumps(data.draw(damaged_json(record))))
    Image.fromarray(image.data).save("in.png", pnginfo=texts)
    with result_or_refusal():
        run("resample in.png --recipe in.png", output)


@pytest.mark.parametrize(
    ("name", "header", "frames"),
    [("nut 2.xtekct", NIKON, "nut 2_{:04}.tif"), ("bone_.log", SKYSCAN, "bone_{:08}.tif")],
    ids=["Nikon", "SkyScan"],
)
@examples(15)
@given(data=st.data())
def test_scanners_headers(name, header, frames, here, data):
    for i in range(6):
        tifffile.imwrite(frames.format(i), np.pad(np.full((2, 3), 40000, "u2"), 1, constant_values=57000))
    Path(name).write_text(data.draw(values_damaged(header)), encoding="utf-8")
    with result_or_refusal():
        run(f"ct '{name}' --method fbp")


def loaded(path):
    found = open_any(path)
    for each in found if isinstance(found, list) else [found]:
        np.asarray(getattr(each, "data", getattr(each, "projections", 0)))


def zeiss_file():
    with tempfile.TemporaryDirectory() as folder:
        return versa(Path(folder)).read_bytes()


@examples(40)
@given(data=st.data())
def test_zeiss(here, data):
    content = zeiss_file()
    # The header, the start of the allocation table, and the last sectors: small streams, directory and their table.
    places = [*range(24, 84, 2), *range(4096, 4200, 4), *range(len(content) - 3 * 4096, len(content), 4)]
    places = [place for place in places if any(content[place : place + 4]) or place < 4200]
    Path("in.txrm").write_bytes(data.draw(damaged_bytes(content, places)))
    with result_or_refusal():
        loaded(Path("in.txrm"))


@examples(40)
@given(data=st.data())
def test_mrc_and_tilt_series(here, data):
    with mrcfile.new("whole.mrc", np.ones((3, 4, 5), "i2"), overwrite=True) as file:
        file.set_extended_header(np.array([[-3.5, 0], [0, 0], [3.5, 0]], "<f4"))
    content = bytearray(Path("whole.mrc").read_bytes())
    content[130] = 2  # numbers for each section
    path = Path(tempfile.mkdtemp(dir=here), "in.mrc")
    path.write_bytes(data.draw(damaged_bytes(content, [*range(0, 224, 4), 130, *range(1024, 1048, 4)])))
    with result_or_refusal():
        loaded(path)
    with result_or_refusal():
        read_scan(path)


@examples(25)
@given(damaged_text(["8", "8", "1", "2", "1", "1"], " "))
def test_bart_headers(here, header):
    Path("in.hdr").write_text(f"# Dimensions\n{header}\n", encoding="utf-8")
    np.stack([GRID, GRID]).astype("c8").tofile("in.cfl")
    with result_or_refusal():
        open_measurements(Path("in.cfl"))


@examples(40)
@given(data=st.data())
def test_twix(here, data):
    if data.draw(st.booleans()):
        key = data.draw(st.sampled_from(sorted(PROTOCOL)))
        content = with_table(measurement(readouts(), **{key: data.draw(damaged_text([""]))}))
    else:
        content = with_table(measurement(blocks := readouts()))
        first = content.index(blocks)
        places = [*range(0, 32, 4), *range(10240, 10264), *range(first, first + 192, 2)]
        content = data.draw(damaged_bytes(content, places))
    Path("in.dat").write_bytes(content)
    with result_or_refusal():
        open_measurements(Path("in.dat"))


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("grid in.csv --shape 6", "x (m),y (m),rain\n0,0,1\n1,0,2\n0,1,3\n1,1,2.5\n0.5,0.25,4\n"),
        (
            "ct in.csv --method art --iterations 1 --shape 6",
            "offset;angle;value\n-1;0;1\n0;45;2\n1;90;3\n0.5;135;2\n",
        ),
        (
            "ct in.csv --method art --iterations 1 --shape 6",
            "x0 y0 x1 y1 value\n0 1 1 0 1\n0 0 1 2 2\n1 0 1 1 3\n",
        ),
        ("ct in.npy --method fbp --angles in.csv", "angle (deg)\n0\n22.5\n45\n67.5\n90\n112.5\n135\n157.5\n"),
        ("ct in.npy --method fbp --angles in.ang", "".join(f"{i + 1}: {22.5 * i}\n" for i in range(8))),
    ],
    ids=["points", "lines", "end points", "angles", "Nikon's angles"],
)
@examples(10)
@given(data=st.data())
def test_tables(line, text, here, data):
    np.save("in.npy", SINOGRAM)
    Path("in.ang" if ".ang" in line else "in.csv").write_text(data.draw(damaged_text(tokens(text))), "utf-8")
    with result_or_refusal():
        run(line)


@examples(25)
@given(damaged_text(tokens((Path(__file__).parents[1] / "io/formats/design-1.csv").read_text("utf-8"))))
def test_design_tables(here, text):
    Path("in.csv").write_text(text, encoding="utf-8")
    with result_or_refusal():
        read_design(Path("in.csv"))
