"""Every format through its public reader, and measurements also through the command."""

import json
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import openpyxl
import tifffile
import zarr
from ismrmrd import ACQ_IS_NOISE_MEASUREMENT
from PIL import Image
from scipy.io import savemat

from napari_reconstruct import io

from . import _inputs as inputs, _scanner_files as scanners
from ._command import read_output, run_command
from ._inputs import FAN, count_photons, draw_balls, make_coil_maps, scan_grid, scan_trajectory, spread_angles
from ._registry import case, variants

HALF_TURN, FULL_TURN = spread_angles(60), spread_angles(72, 360)
STACK = np.random.default_rng(0).integers(0, 4000, (3, 4, 2, 10, 12), np.uint16)


@case("read_image .ome.tif")
def read_ome_tiff():
    sizes = {"PhysicalSizeX": 250, "PhysicalSizeY": 300, "PhysicalSizeZ": 1.5, "TimeIncrement": 40}
    units = {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm", "TimeIncrementUnit": "ms"}
    tifffile.imwrite("a.ome.tif", STACK, photometric="minisblack", metadata={"axes": "TZCYX"} | sizes | units)
    return io.read_image("a.ome.tif")


@case("read_image .tif of ImageJ")
def read_imagej_tiff():
    metadata = {"axes": "TZCYX", "unit": "micron", "spacing": 2.0, "finterval": 0.5}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(4, 5), metadata=metadata)
    return io.read_image("a.tif")


@variants("read_image .tif", layout=(None, "TYX"))
def read_plain_tiff(layout):
    tifffile.imwrite("a.tif", STACK[0, :, 0], photometric="minisblack", compression="zlib", metadata=None)
    return io.read_image("a.tif", layout=layout)


@variants("read_image", ending=(".png", ".jpg"))
def read_turned_picture(ending):
    exif = Image.Exif()
    exif[0x0112] = 6  # the orientation: a quarter turn
    Image.fromarray(inputs.crop_colour()).save(f"a{ending}", exif=exif)
    return io.read_image(f"a{ending}")


@variants("read_image", ending=(".nii", ".nii.gz"))
def read_nifti(ending):
    affine = np.array([[0, -0.8, 0, 10], [0.9, 0, 0, -20], [0, 0, 2.5, 5], [0, 0, 0, 1]])
    image = nibabel.Nifti1Image(STACK[:, :, 0].T, affine)
    image.header.set_xyzt_units("mm", "msec")
    nibabel.save(image, f"a{ending}")
    return io.read_image(f"a{ending}")


@case("read_image .zarr")
def read_ome_zarr():
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=STACK[0, :, 0])
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    moves = [{"type": "scale", "scale": [2, 0.5, 0.4]}, {"type": "translation", "translation": [1, 2, 3]}]
    datasets = [{"path": "0", "coordinateTransformations": moves}]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    return io.read_image("a.zarr")


@case("read_image .mrc")
def read_mrc():
    with mrcfile.new("a.mrc", STACK[0, :, 0]) as file:
        file.voxel_size = 2.5, 3, 4
    return io.read_image("a.mrc")


@case("read_image .npy and .h5")
def read_arrays():
    np.save("a.npy", STACK[0, 0])
    scanners.write_hdf5("a.h5", {"small": np.ones(3), "group/large": STACK[0, :, 0]})
    return {"npy": io.read_image("a.npy"), "hdf5": io.read_image("a.h5")}


@case("read_image folder with two counters")
def read_folder():
    for time, volume in enumerate(STACK[:, :, 0]):
        scanners.write_tiffs(f"series/t{time:02}_z{{:02}}.tif", volume)
    return io.read_image("series")


@case("read_image wrong truncated file", expects="refusal")
def read_truncated_file():
    np.save("a.npy", STACK)
    Path("a.npy").write_bytes(Path("a.npy").read_bytes()[:500])
    return io.read_image("a.npy")


@case("read_mask")
def read_soft_mask():
    Image.fromarray(np.uint8(255 * np.clip(draw_balls(), 0, 1))).resize((50, 50)).save("mask.png")
    return io.read_mask("mask.png")


@variants("write_image", ending=(".tif", ".ome.tif", ".zarr", ".nii", ".nii.gz", ".npy", ".png"))
def write_and_read(ending):
    axes = [
        io.Axis("t", 30, "ms"),
        io.Axis("z", 2, "um", 4),
        io.Axis("y", 250, "nm"),
        io.Axis("x", 300, "nm"),
    ]
    if ending == ".png":
        image = io.NamedImage(STACK[0, 0, 0], axes[2:])
    else:
        image = io.NamedImage(STACK[:, :, 0], axes).with_data(STACK[:, :, 0, ::2])
    io.write_image(f"a{ending}", image)
    return read_output(Path(f"a{ending}"))


def read_and_reconstruct_scan(path):
    return {"scan": io.read_scan(path), "command": run_command(f"ct {path} -o out.tif --method fbp")}


@case("read_scan .h5 of DXchange")
def read_dxchange():
    arrays = {
        "exchange/data": count_photons(inputs.scan_rows(HALF_TURN)) + 100,
        "exchange/data_white": count_photons(np.zeros((4, 6, 48))) + 100,
        "exchange/data_dark": np.full((2, 6, 48), 100, np.uint16),
        "exchange/theta": np.degrees(HALF_TURN),
    }
    scanners.write_hdf5("a.h5", arrays, {"exchange/theta": "degrees"})
    return read_and_reconstruct_scan("a.h5")


@case("read_scan .nx of NXtomo")
def read_nxtomo():
    frames = np.concatenate([np.zeros((2, 6, 48)), inputs.scan_rows(HALF_TURN)])
    detector = "entry/instrument/detector"
    arrays = {
        f"{detector}/data": count_photons(frames),
        f"{detector}/image_key": [1, 1] + [0] * 60,
        f"{detector}/x_pixel_size": 6.5,
        f"{detector}/x_flipped": True,
        "entry/sample/rotation_angle": [0, 0, *np.degrees(HALF_TURN)],
    }
    scanners.write_hdf5("a.nx", arrays, {f"{detector}/x_pixel_size": "um"})
    return read_and_reconstruct_scan("a.nx")


@case("read_scan .npz of no known layout")
def read_searched_scan():
    counts = count_photons(inputs.scan_rows(HALF_TURN))
    np.savez("a.npz", frames=counts, theta=HALF_TURN, white=np.full((6, 48), 20_000))
    return read_and_reconstruct_scan("a.npz")


@case("read_scan .mat of FIPS")
def read_fips():
    parameters = {
        "angles": np.degrees(FULL_TURN),
        "pixelSizePost": FAN["pitch"],
        "distanceSourceOrigin": FAN["source_to_axis"],
        "distanceSourceDetector": FAN["source_to_detector"],
    }
    savemat("a.mat", {"CtData": {"sinogram": inputs.scan_fan(FULL_TURN), "parameters": parameters}})
    return read_and_reconstruct_scan("a.mat")


@case("read_scan folder of projections")
def read_projections():
    scanners.write_tiffs("scan/proj_{:03}.tif", count_photons(inputs.scan_rows(HALF_TURN)) + 50)
    scanners.write_tiffs("scan/flat_{}.tif", count_photons(np.zeros((2, 6, 48))) + 50)
    scanners.write_tiffs("scan/dark_{}.tif", np.full((2, 6, 48), 50, np.uint16))
    np.savetxt("scan/angles.txt", np.degrees(HALF_TURN))
    return read_and_reconstruct_scan("scan")


@case("read_scan .xtekct of Nikon")
def read_nikon():
    scanners.write_tiffs("scan/part_{:04}.tif", count_photons(inputs.scan_cone(FULL_TURN)), first=1)
    entries = {"Name": "part", "InputSeparator": "_", "SrcToObject": 90, "SrcToDetector": 180, "Units": "mm"}
    entries |= {
        "DetectorPixelsX": 48,
        "DetectorPixelsY": 16,
        "DetectorPixelSizeX": 2,
        "DetectorPixelSizeY": 2,
    }
    entries |= {"DetectorOffsetY": 0.5, "WhiteLevel": 20_000, "Projections": 72, "AngularStep": 5}
    scanners.write_header("scan/part.xtekct", {"XTekCT": entries})
    return read_and_reconstruct_scan("scan/part.xtekct")


@case("read_scan .log of SkyScan")
def read_skyscan():
    scanners.write_tiffs("scan/bone_{:08}.tif", count_photons(inputs.scan_cone(FULL_TURN)))
    entries = {
        "Filename Prefix": "bone_",
        "Number Of Files": 72,
        "Number Of Rows": 16,
        "Number Of Columns": 48,
    }
    entries |= {"Camera to Source (mm)": 18, "Object to Source (mm)": 9, "Image Pixel Size (um)": 100}
    entries |= {"Optical Axis (line)": 8, "Reference Intensity": 20_000, "Rotation Step (deg)": 5}
    scanners.write_header("scan/bone_.log", {"System": {"Scanner": "SkyScan1272"}, "Acquisition": entries})
    return read_and_reconstruct_scan("scan")


@case("read_scan .txrm of Zeiss")
def read_zeiss():
    integers = {"NoOfImages": 72, "ImageHeight": 16, "ImageWidth": 48, "DataType": 5, "XrayGeometry": 1}
    reals = {
        "Angles": np.degrees(FULL_TURN),
        "PixelSize": 100,
        "StoRADistance": [-9] * 72,
        "DtoRADistance": [9] * 72,
    }
    streams = {f"ImageInfo/{name}": np.array(value, "<i4") for name, value in integers.items()}
    streams |= {f"ImageInfo/{name}": np.array(value, "<f4") for name, value in reals.items()}
    streams["ReferenceData/Image"] = np.full((16, 48), 20_000, "<f4")
    streams["ReferenceData/DataType"] = np.array(10, "<i4")
    for number, view in enumerate(count_photons(inputs.scan_cone(FULL_TURN)), 1):
        streams[f"ImageData1/Image{number}"] = view
    scanners.write_ole("a.txrm", streams)
    return read_and_reconstruct_scan("a.txrm")


@case("read_scan .mrc tilt series", expects="warning")
def read_tilt_series():
    degrees = np.arange(-60, 61, 3)
    with mrcfile.new("a.mrc", inputs.scan_rows(np.radians(degrees)).astype(np.float32)) as file:
        file.voxel_size = 2.5
    np.savetxt("a.tlt", degrees)
    return read_and_reconstruct_scan("a.mrc")


@case("read_rays .csv")
def read_rays():
    offset, angle, values = inputs.scatter_lines()
    table = np.stack([offset, np.degrees(angle), values], axis=1)
    np.savetxt("a.csv", table, delimiter=",", header="offset (mm),angle (deg),value", comments="")
    return {
        "rays": io.read_rays("a.csv"),
        "command": run_command("ct a.csv -o out.tif --shape 24 --method tv"),
    }


@case("read_rays .recon")
def read_saved_rays():
    offset, angle, values = inputs.scatter_lines()
    record = json.dumps({"format": 1, "kind": "rays", "unit": "mm", "notes": []})
    with Path("a.recon").open("wb") as file:
        np.savez(file, napari_reconstruct=record, offset=offset, angle=angle, values=values)
    return io.read_rays("a.recon")


@case("read_points .csv with decimal commas")
def read_text_points():
    rows = (f"{x:.3f};{1000 * y:.0f};{z:.3f}" for x, y, z in np.column_stack(inputs.scatter_points()))
    Path("a.csv").write_text("\n".join(["x (km);y (m);depth", *rows]).replace(".", ","), encoding="utf-16")
    return io.read_points("a.csv")


@case("read_points .xlsx in degrees")
def read_workbook():
    book = openpyxl.Workbook()
    for row in [
        ["lat", "lon", "rain"],
        *np.add(np.column_stack(inputs.scatter_points()), [50, 5, 0]).tolist(),
    ]:
        book.active.append(row)
    book.save("a.xlsx")
    return {
        "points": io.read_points("a.xlsx"),
        "command": run_command("grid a.xlsx -o out.tif --shape 20,24"),
    }


def read_and_reconstruct_kspace(path, output="out.zarr"):
    return {"kspace": io.read_kspace(path), "command": run_command(f"mri {path} -o {output} --effort fast")}


@case("read_kspace .npy grid with its coils last")
def read_numpy_grid():
    np.save("a.npy", np.moveaxis(scan_grid(make_coil_maps() * draw_balls()), 0, -1))
    return read_and_reconstruct_kspace("a.npy")


@variants("read_kspace arrays", ending=(".mat", ".npz", ".h5"))
def read_named_arrays(ending):
    trajectory = inputs.make_spokes()
    samples = scan_trajectory(make_coil_maps() * draw_balls(), trajectory)
    arrays = {"data": samples.reshape(4, 52, 64), "k": (trajectory @ [1, 1j]).reshape(52, 64)}
    if ending == ".mat":
        savemat("a.mat", {name: array.T for name, array in arrays.items()})
    elif ending == ".npz":
        np.savez("a.npz", **arrays)
    else:
        scanners.write_hdf5("a.h5", arrays)
    return read_and_reconstruct_kspace(f"a{ending}")


@case("read_kspace .h5 of fastMRI")
def read_fastmri():
    slices = np.stack([make_coil_maps(turn=turn) * draw_balls(height=0.1 * turn) for turn in range(3)])
    scanners.write_hdf5("a.h5", {"kspace": scan_grid(slices)})
    return read_and_reconstruct_kspace("a.h5")


@case("read_kspace .cfl grid of BART")
def read_bart_grid():
    scanners.write_bart("a", np.moveaxis(scan_grid(make_coil_maps() * draw_balls()), 0, -1)[:, :, None])
    return read_and_reconstruct_kspace("a.cfl")


@case("read_kspace .hdr spokes of BART")
def read_bart_spokes():
    trajectory = inputs.make_spokes()
    scanners.write_bart("traj", np.pad(32 * trajectory, [(0, 0), (0, 1)]).reshape(52, 64, 3).T)
    scanners.write_bart(
        "ksp", scan_trajectory(make_coil_maps() * draw_balls(), trajectory).reshape(4, 52, 64, 1).T
    )
    return read_and_reconstruct_kspace("ksp.hdr")


@case("read_kspace .mrd slices and repetitions of ISMRMRD")
def read_ismrmrd_grid():
    noise = inputs.add_noise(np.zeros((4, 256), complex), 0.2) * [[1], [2], [1], [3]]
    readouts = [{"data": noise, "flag": ACQ_IS_NOISE_MEASUREMENT}]
    for repetition, place in np.ndindex(2, 2):
        coils = make_coil_maps(turn=2 * place) * draw_balls(height=0.2 * place) / (1 + repetition)
        grid = scan_grid(np.pad(coils, [(0, 0), (0, 0), (16, 16)]))
        for line in range(32):
            counters = {"kspace_encode_step_1": line, "slice": place, "repetition": repetition}
            readouts.append({"data": grid[:, line], **counters})
    scanners.write_ismrmrd("a.mrd", readouts, encoded=(64, 32))
    return read_and_reconstruct_kspace("a.mrd", "out.nii.gz")


@case("read_kspace .mrd spokes of ISMRMRD")
def read_ismrmrd_spokes():
    readouts = []
    for number, spoke in enumerate(inputs.make_spokes().astype(np.float32).reshape(52, 64, 2)):
        data = scan_trajectory(make_coil_maps() * draw_balls(), spoke, sigma=0)
        readouts.append({"data": data, "trajectory": spoke, "kspace_encode_step_1": number})
    scanners.write_ismrmrd("a.mrd", readouts, trajectory="radial")
    return read_and_reconstruct_kspace("a.mrd", "out.tif")


@case("read_kspace .dat of Siemens")
def read_twix():
    scanners.write_twix(
        "a.dat", scan_grid(np.pad(make_coil_maps() * draw_balls(), [(0, 0), (16, 16), (0, 0)]))
    )
    return read_and_reconstruct_kspace("a.dat", "out.nii")
