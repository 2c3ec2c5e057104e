"""Write small files as scanners do."""

import struct
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
import tifffile
from twixtools import mdh_def

_END, _FREE, _TABLE = 0xFFFFFFFE, 0xFFFFFFFF, 0xFFFFFFFD  # the marks of an OLE file's allocation table
_SECTOR, _SMALL_SECTOR = 4096, 64


def write_hdf5(path, arrays, units=()):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for name, unit in dict(units).items():
            file[name].attrs["units"] = unit


def write_tiffs(pattern, images, first=0):
    for number, image in enumerate(images, first):
        path = Path(pattern.format(number))
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, image)


def write_header(path, sections):
    """Write the text header of Nikon or SkyScan."""
    lines = []
    for title, entries in sections.items():
        lines += [f"[{title}]", *(f"{key}={value}" for key, value in entries.items())]
    Path(path).write_text("\n".join(lines) + "\n")


def write_bart(stem, array):
    Path(f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.astype(np.complex64).ravel("F").tofile(f"{stem}.cfl")


def write_ismrmrd(path, readouts, encoded=(32, 32), trajectory="cartesian"):
    """A readout is a dictionary of `data` (coils, samples), and perhaps `trajectory`, `flag` and counters."""

    def describe(tag, x, y):
        return (
            f"<{tag}><matrixSize><x>{x}</x><y>{y}</y><z>1</z></matrixSize>"
            f"<fieldOfView_mm><x>{6 * x}</x><y>{6 * y}</y><z>5</z></fieldOfView_mm></{tag}>"
        )

    with ismrmrd.Dataset(path) as file:
        file.write_xml_header(
            '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
            f"{describe('encodedSpace', *encoded)}{describe('reconSpace', 32, 32)}<encodingLimits>"
            "<kspace_encoding_step_1><center>16</center></kspace_encoding_step_1></encodingLimits>"
            f"<trajectory>{trajectory}</trajectory></encoding></ismrmrdHeader>"
        )
        for readout in map(dict, readouts):
            data = readout.pop("data").astype(np.complex64)
            acquisition = ismrmrd.Acquisition.from_array(data, readout.pop("trajectory", None))
            acquisition.center_sample = data.shape[1] // 2
            acquisition.read_dir[0] = acquisition.phase_dir[1] = acquisition.slice_dir[2] = 1
            acquisition.position[2] = 7 * readout.get("slice", 0)
            if "flag" in readout:
                acquisition.set_flag(readout.pop("flag"))
            for counter, value in readout.items():
                setattr(acquisition.idx, counter, value)
            file.append_acquisition(acquisition)


def write_twix(path, grid):
    """Write a VD file of one slice from (coils, twice oversampled readout, lines)."""

    def pack(line, flags):
        head = mdh_def.Scan_header()
        head.UsedChannels, head.SamplesInScan, lines = grid.shape
        head.CenterCol, head.CenterLin, head.Counter.Lin = grid.shape[1] // 2, lines // 2, line
        head.SliceData.Quaternion[0] = 1
        mdh_def.set_flags(head, flags)
        return bytes(head) + b"".join(bytes(32) + coil[:, line].astype("<c8").tobytes() for coil in grid)

    protocol = (
        "### ASCCONV BEGIN ###\n"
        f"sKSpace.lBaseResolution = {grid.shape[1] // 2}\nsKSpace.lPhaseEncodingLines = {grid.shape[2]}\n"
        "sKSpace.ucDimension = 0x2\nsKSpace.ucTrajectory = 0x1\nsSliceArray.asSlice[0].dThickness = 4\n"
        "sSliceArray.asSlice[0].dReadoutFOV = 200\nsSliceArray.asSlice[0].dPhaseFOV = 200\n"
        "### ASCCONV END ###"
    ).encode()
    header = b"MeasYaps\0" + struct.pack("<I", len(protocol)) + protocol
    readouts = b"".join(pack(line, []) for line in range(grid.shape[2])) + pack(0, ["ACQEND"])
    measurement = struct.pack("<II", 8 + len(header), 1) + header + readouts
    table = struct.pack("<II8xQQ", 0, 1, 10240, len(measurement))
    Path(path).write_bytes(table.ljust(10240, b"\0") + measurement)


def write_ole(path, streams):
    """Write arrays as the streams of an OLE compound file of version 4, of up to 4 MB."""
    sectors, table = [b""], [_TABLE]
    small_sectors, small_table = [], []
    entries = {"": {"kind": 5, "sibling": _FREE, "child": _FREE, "start": 0, "size": 0}}
    for name, array in streams.items():
        parts = name.split("/")
        for depth in range(len(parts)):
            parent, own = entries["/".join(parts[:depth])], "/".join(parts[: depth + 1])
            if own not in entries:
                entries[own] = {"kind": 1, "sibling": parent["child"], "child": _FREE, "start": 0, "size": 0}
                parent["child"] = len(entries) - 1
        if array.nbytes >= _SECTOR:
            start = _append_chain(array.tobytes(), _SECTOR, sectors, table)
        else:
            start = _append_chain(array.tobytes(), _SMALL_SECTOR, small_sectors, small_table)
        entries[name].update(kind=2, start=start, size=array.nbytes)
    small = b"".join(small_sectors)
    entries[""].update(start=_append_chain(small, _SECTOR, sectors, table), size=len(small))

    directory = b""
    for name, entry in entries.items():
        title = (name.rpartition("/")[2] or "Root Entry").encode("utf-16-le")
        kind, *links = entry.values()
        directory += struct.pack("<64sHBB3I36xIQ", title, len(title) + 2, kind, 1, _FREE, *links)
    directory_start = _append_chain(directory, _SECTOR, sectors, table)
    small_start = _append_chain(np.array(small_table, "<u4").tobytes(), _SECTOR, sectors, table)
    small_count = len(sectors) - small_start
    sectors[0] = np.array(table, "<u4").tobytes().ljust(_SECTOR, b"\xff")
    fields = 62, 4, 0xFFFE, 12, 6, 0, 1, directory_start, 0, _SECTOR, small_start, small_count, _END, 0, 0
    header = struct.pack("<8s16x5H6x10I", bytes.fromhex("d0cf11e0a1b11ae1"), *fields).ljust(512, b"\xff")
    Path(path).write_bytes(header.ljust(_SECTOR, b"\0") + b"".join(sectors))


def _append_chain(data, size, sectors, table):
    """Return the number of the first sector."""
    start = len(sectors)
    sectors += [data[i : i + size].ljust(size, b"\0") for i in range(0, len(data), size)]
    table += [*range(start + 1, len(sectors)), _END]
    return start
