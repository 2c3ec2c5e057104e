"""Zeiss Xradia scans: a .txrm file with the projections, their reference, their jitter and their geometry.

It is an OLE compound file. olefile lists its streams, but reads one only whole.
"""

import math
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...algorithms.core import InputError, Notes
from .._files import check_declared_size, translate_read_errors
from .._lazy import Key, LazyArray, StackedArray, load_if_small
from .._measurements import Picks, Scan, mean_frame
from ._constants import DISTANCE_TOLERANCE, EXPOSURE_TOLERANCE, MIN_ANGULAR_RANGE
from ._headers import check_square, make_cone_geometry, round_to_single

OLE_START = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE = 1


class OleFile:
    """An open ``OleFileIO``, whose streams are named in any case."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path = path
        self._file = file
        self._next = np.asarray(file.fat, np.int64)
        self._run_ends = np.flatnonzero(self._next != np.arange(len(self._next)) + 1)

    def has(self, name: str) -> bool:
        return self._entry(name) is not None

    def numbers(self, name: str, dtype: DTypeLike = "<f4") -> np.ndarray:
        """Return a stream of numbers of four bytes, or none if there is no such stream."""
        if (entry := self._entry(name)) is None:
            return np.zeros(0)
        check_declared_size(self.path, (entry.size,), np.uint8)
        return np.frombuffer(self._file.openstream(name).read(), dtype, entry.size // 4).astype(float)

    def integer(self, name: str, default: int = 0) -> int:
        return int(next(iter(self.numbers(name, "<i4")), default))

    def frame(self, name: str, shape: tuple[int, int], dtype: DTypeLike) -> Any:
        check_declared_size(self.path, shape, dtype)
        entry = self._entry(name)
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if entry is None or entry.size != size:
            raise InputError(f"{self.path.name} lacks a whole image as {name}; export it again.")
        if entry.is_minifat:
            return np.frombuffer(self._file.openstream(name).read(), dtype).reshape(shape)
        return _OleFrame(self.path, self._runs(entry.isectStart, size), shape, dtype)

    def _entry(self, name: str) -> Any:
        entry = self._file.root
        for part in name.lower().split("/"):
            entry = entry and entry.kids_dict.get(part)
        return entry

    def _runs(self, sector: int, size: int) -> list[tuple[int, int]]:
        """Return the offset and the length in bytes of each contiguous run of a stream's sectors."""
        runs = []
        unit = self._file.sectorsize
        end = self.path.stat().st_size
        while size:
            index = np.searchsorted(self._run_ends, sector)
            last = int(self._run_ends[index]) if index < len(self._run_ends) else -1
            start = (sector + 1) * unit
            length = min((last + 1 - sector) * unit, size)
            if length <= 0 or start + length > end:
                raise InputError(
                    f"{self.path.name} is too short for its images; it is truncated, so copy it again."
                )
            runs.append((start, length))
            sector = int(self._next[last])
            size -= length
        return runs


class _OleFrame(LazyArray):
    """An image in the given runs of a file, of which only the needed rows are read."""

    def __init__(
        self, path: Path, runs: list[tuple[int, int]], shape: tuple[int, int], dtype: DTypeLike
    ) -> None:
        super().__init__(shape, dtype)
        self._path = path.absolute()
        self._runs = runs
        self._stored = np.dtype(dtype)

    def _read(self, key: Key) -> np.ndarray:
        rows = np.arange(self.shape[0])[key[0]]
        first, last = (int(rows.min()), int(rows.max())) if rows.size else (0, 0)
        width = self.shape[1] * self.dtype.itemsize
        begin = first * width
        end = (last + 1) * width
        chunks = []
        with translate_read_errors(self._path, "an array"), self._path.open("rb") as file:
            for start, length in self._runs:
                if begin < length and end > 0:
                    file.seek(start + max(begin, 0))
                    chunks.append(file.read(min(end, length) - max(begin, 0)))
                begin -= length
                end -= length
            block = np.frombuffer(b"".join(chunks), self._stored).reshape(last + 1 - first, self.shape[1])
        return np.array(block[rows - first, key[1]], self.dtype)


class ShiftedProjections(LazyArray):
    """Each view times `gain`, then moved by its `shifts` (rows, columns), bilinearly. The edges repeat."""

    def __init__(self, projections: Any, shifts: np.ndarray, gain: np.ndarray | None) -> None:
        super().__init__(projections.shape, np.float32)
        self._projections = projections
        self._shifts = shifts
        self._gain = gain

    def _read(self, key: Key) -> np.ndarray:
        views, rows, columns = (np.arange(n)[part] for n, part in zip(self.shape, key, strict=True))
        block = np.empty((views.size, rows.size, columns.size), self.dtype)
        for index, view in enumerate(views.ravel().tolist() if block.size else ()):
            down, right = self._shifts[view]
            y = np.clip(rows.ravel() - down, 0, self.shape[1] - 1)
            x = np.clip(columns.ravel() - right, 0, self.shape[2] - 1)
            needed = slice(int(y.min()), int(np.ceil(y.max())) + 1)
            band = self._projections[view, needed].astype(self.dtype)
            if self._gain is not None:
                band *= self._gain[needed]
            block[index] = _interpolate_rows(_interpolate_rows(band, y - needed.start).T, x).T
        return block.reshape(views.shape + rows.shape + columns.shape)


def _interpolate_rows(array: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the array's rows at fractional `positions`, linearly interpolated."""
    lower = array[np.floor(positions).astype(int)]
    upper = array[np.ceil(positions).astype(int)]
    return lower + (positions % 1).astype(array.dtype)[:, np.newaxis] * (upper - lower)


def read_zeiss(path: Path, picks: Picks) -> Scan:
    """Return the scan. If the file records shifts, each projection is divided by the flat field and then shifted."""
    import olefile

    with path.open("rb") as raw, olefile.OleFileIO(raw) as opened:
        file = OleFile(path, opened)
        notes = Notes()
        projections = _open_projections(file, notes)
        views = len(projections)
        degrees = file.numbers("ImageInfo/Angles")[:views]
        if len(degrees) < views or np.ptp(degrees) < MIN_ANGULAR_RANGE:
            raise InputError(
                f"The sample does not rotate in {path.name}; choose the .txrm file of a tomography."
            )
        geometry = _read_geometry(file, views, notes)
        flat = _read_flat_field(file, projections, notes)
        shifts = np.zeros((views, 2))
        for axis, name in enumerate("YX"):
            if len(recorded := file.numbers(f"Alignment/{name}-Shifts")) >= views:
                shifts[:, axis] = np.nan_to_num(recorded[:views], posinf=0, neginf=0)
    unit = "mm" if geometry else ""
    if flat is not None or projections.dtype.kind == "u":
        geometry["signal"] = "counts"
    if shifts.any():
        gain = None
        if flat is not None:  # the detector's pattern does not move with the sample
            geometry["open_beam"] = level = round_to_single(flat[flat > 0].mean())
            gain = level / np.where(flat > 0, flat, np.nan)
            flat = None
        projections = ShiftedProjections(projections, shifts, gain)
        notes.note(
            "shifts-applied",
            f"The views were moved by the file's shifts, of up to {np.abs(shifts).max():.3g} detector pixels.",
        )
    return Scan(
        load_if_small(projections), np.radians(degrees), flat, None, geometry, unit=unit, notes=tuple(notes)
    )


def _open_projections(file: OleFile, notes: Notes) -> Any:
    name = file.path.name
    planned, rows, columns = (
        file.integer(f"ImageInfo/{key}") for key in ("NoOfImages", "ImageHeight", "ImageWidth")
    )
    if min(planned, rows, columns) < 1:
        raise InputError(f"{name} holds no projections of a Zeiss scan; choose another file.")
    if file.integer("ImageInfo/MosiacRows") * file.integer("ImageInfo/MosiacColumns") > 1:  # Zeiss's spelling
        raise InputError(f"{name} is a mosaic, which is not read; export its joined projections as TIFF.")
    taken = file.integer("ImageInfo/ImagesTaken")
    views = taken if 0 < taken < planned else planned
    if views < planned:
        notes.warn(
            "scan-stopped",
            f"The scan was stopped after {views:,} of {planned:,} views; "
            "the missing angular range may streak the image.",
        )
    dtype = _read_dtype(file, "ImageInfo")
    check_declared_size(file.path, (views, rows, columns), dtype)
    names = (f"ImageData{i // 100 + 1}/Image{i + 1}" for i in range(views))
    return StackedArray([file.frame(name, (rows, columns), dtype) for name in names], (views,))


def _read_dtype(file: OleFile, storage: str) -> str:
    code = file.integer(f"{storage}/DataType") or file.integer(f"{storage}/ImageInfo/DataType")
    if code not in _TYPES:
        raise InputError(f"{file.path.name} has values of the unknown type {code}; export them as TIFF.")
    return _TYPES[code]


def _read_geometry(file: OleFile, views: int, notes: Notes) -> dict[str, Any]:
    """Return the pitch, and the distances of a cone beam, in mm.

    The file's pixel size is that at the axis, in micrometres. Its distances are from the axis, in mm and with any sign.
    """
    size = next(iter(file.numbers("ImageInfo/PixelSize")), 0) / 1000
    source, detector = (np.abs(file.numbers(f"ImageInfo/{end}toRADistance")[:views]) for end in "SD")
    across, along = (file.integer(f"ImageInfo/{direction}Bin") for direction in ("Horizontal", "Verticalal"))
    if across and along:
        check_square(across, along, notes)
    # Microscopes with a zone plate have 0 or 1 for the distances.
    if file.integer("ImageInfo/XrayGeometry", _CONE if source.max(initial=0) > 1 else 0) != _CONE:
        return {"pitch": round_to_single(size)} if size > 0 else {}
    if not (source.any() and detector.size):
        raise InputError(f"{file.path.name} lacks the distances of its cone beam; export it again.")
    to_axis = np.median(source)
    to_detector = np.median(source) + np.median(detector)
    if max(np.ptp(source) / to_axis, np.ptp(detector) / to_detector) > DISTANCE_TOLERANCE:
        raise InputError(f"The source or the detector moves during {file.path.name}; use Zeiss's software.")
    return make_cone_geometry(file.path.name, size * to_detector / to_axis, to_axis, to_detector)


def _read_flat_field(file: OleFile, projections: Any, notes: Notes) -> np.ndarray | None:
    """Return the mean of the references, at the projections' exposure."""
    names = list(takewhile(file.has, (f"MultiReferenceData/Image{i}" for i in count(1))))
    names = names or list(filter(file.has, ["ReferenceData/Image"]))
    if not names or (file.integer("ImageInfo/OriginalDataRefCorrected") and projections.dtype.kind == "f"):
        return None
    storage = names[0].partition("/")[0]
    flat = mean_frame(
        (file.frame(name, projections.shape[1:], _read_dtype(file, storage)) for name in names), 2
    )
    if not (flat > 0).any():
        return None
    times = file.numbers("ImageInfo/ExpTimes")[: len(projections)]
    reference_times = np.r_[
        file.numbers(f"{storage}/ImageInfo/ExpTimes")[:1], file.numbers(f"{storage}/ExpTime")
    ]
    if times.any() and np.ptp(times) > EXPOSURE_TOLERANCE * times.max():
        notes.warn(
            "exposure-varies",
            "The exposure time changes from view to view and was not corrected for, which may streak the image.",
        )
    elif (
        times.any()
        and reference_times[:1].any()
        and abs((ratio := float(times[0] / reference_times[0])) - 1) > EXPOSURE_TOLERANCE
    ):
        notes.warn(
            "reference-rescaled",
            f"The flat field had another exposure time, so it was multiplied by {ratio:.3g}.",
        )
        return flat * ratio
    return flat
