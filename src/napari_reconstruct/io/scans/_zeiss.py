"""Zeiss Xradia scans: a .txrm file with the projections, their reference and their geometry."""

from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note, make_warning
from .._files import check_claim
from .._lazy import Stacked, loaded_if_small
from .._measurements import Picks, Scan
from .._scan_frames import mean_frame
from ._geometry import check_square, cone, tidy
from ._ole import Compound
from ._shifted import Shifted

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE = 1
_LEAST_TURN = 0.5  # degrees; with less, the file is a series of radiographs
_STILL = 0.005  # of their distances, by which the source and the detector may move
_SAME_EXPOSURE = 0.01  # the share by which two exposure times may differ


def read_zeiss(path: Path, picks: Picks) -> Scan:
    import olefile

    with path.open("rb") as raw, olefile.OleFileIO(raw) as opened:
        file = Compound(path, opened)
        notes: list[Diagnostic] = []
        projections = _projections(file, notes)
        views = len(projections)
        degrees = file.numbers("ImageInfo/Angles")[:views]
        if len(degrees) < views or np.ptp(degrees) < _LEAST_TURN:
            raise InputError(
                f"The sample does not turn in {path.name}; choose the .txrm file of a tomography."
            )
        geometry, flat = _geometry(file, views, notes), _reference(file, projections, notes)
        shifts = np.zeros((views, 2))
        for axis, name in enumerate("YX"):
            if len(recorded := file.numbers(f"Alignment/{name}-Shifts")) >= views:
                shifts[:, axis] = np.nan_to_num(recorded[:views], posinf=0, neginf=0)
    unit = "mm" * bool(geometry)
    if flat is not None or projections.dtype.kind == "u":
        geometry["signal"] = "counts"
    if shifts.any():
        gain = None
        if flat is not None:  # the detector's pattern does not move with the sample
            geometry["open_beam"] = level = tidy(flat[flat > 0].mean())
            gain, flat = level / np.where(flat > 0, flat, np.nan), None
        projections = Shifted(projections, shifts, gain)
        notes.append(
            make_note(
                "shifts-applied",
                f"The views were moved by the file's shifts, of up to {np.abs(shifts).max():.3g} cells.",
            )
        )
    return Scan(
        loaded_if_small(projections), np.radians(degrees), flat, None, geometry, unit=unit, notes=tuple(notes)
    )


def _projections(file: Compound, notes: list[Diagnostic]) -> Any:
    name = file.path.name
    planned, rows, cells = (
        file.integer(f"ImageInfo/{key}") for key in ("NoOfImages", "ImageHeight", "ImageWidth")
    )
    if min(planned, rows, cells) < 1:
        raise InputError(f"{name} holds no projections of a Zeiss scan; choose another file.")
    if file.integer("ImageInfo/MosiacRows") * file.integer("ImageInfo/MosiacColumns") > 1:  # Zeiss's spelling
        raise InputError(f"{name} is a mosaic, which is not read; export its joined projections as TIFF.")
    taken = file.integer("ImageInfo/ImagesTaken")
    views = taken if 0 < taken < planned else planned
    if views < planned:
        notes.append(
            make_warning("scan-stopped", f"The scan was stopped after {views:,} of {planned:,} views.")
        )
    dtype = _type(file, "ImageInfo")
    check_claim(file.path, (views, rows, cells), dtype)
    names = (f"ImageData{i // 100 + 1}/Image{i + 1}" for i in range(views))
    return Stacked([file.frame(name, (rows, cells), dtype) for name in names], (views,))


def _type(file: Compound, storage: str) -> str:
    code = file.integer(f"{storage}/DataType") or file.integer(f"{storage}/ImageInfo/DataType")
    if code not in _TYPES:
        raise InputError(f"{file.path.name} has values of the unknown type {code}; export them as TIFF.")
    return _TYPES[code]


def _geometry(file: Compound, views: int, notes: list[Diagnostic]) -> dict[str, Any]:
    """The pixel size is that at the axis, in micrometres. Distances are from the axis, in mm and with any sign."""
    size = next(iter(file.numbers("ImageInfo/PixelSize")), 0) / 1000
    source, detector = (np.abs(file.numbers(f"ImageInfo/{end}toRADistance")[:views]) for end in "SD")
    across, along = (file.integer(f"ImageInfo/{way}Bin") for way in ("Horizontal", "Verticalal"))
    if across and along:
        check_square(across, along, notes)
    # Microscopes with a zone plate have 0 or 1 for the distances.
    if file.integer("ImageInfo/XrayGeometry", _CONE if source.max(initial=0) > 1 else 0) != _CONE:
        return {"pitch": tidy(size)} if size > 0 else {}
    if not (source.any() and detector.size):
        raise InputError(f"{file.path.name} lacks the distances of its cone beam; export it again.")
    to_axis, to_detector = np.median(source), np.median(source) + np.median(detector)
    if max(np.ptp(source) / to_axis, np.ptp(detector) / to_detector) > _STILL:
        raise InputError(f"The source or the detector moves during {file.path.name}; use Zeiss's software.")
    return cone(file.path.name, size * to_detector / to_axis, to_axis, to_detector)


def _reference(file: Compound, projections: Any, notes: list[Diagnostic]) -> np.ndarray | None:
    """Return the mean of the references, at the projections' exposure."""
    names = list(takewhile(file.has, (f"MultiReferenceData/Image{i}" for i in count(1))))
    names = names or list(filter(file.has, ["ReferenceData/Image"]))
    if not names or (file.integer("ImageInfo/OriginalDataRefCorrected") and projections.dtype.kind == "f"):
        return None
    storage = names[0].partition("/")[0]
    flat = mean_frame((file.frame(name, projections.shape[1:], _type(file, storage)) for name in names), 2)
    if not (flat > 0).any():
        return None
    own = file.numbers("ImageInfo/ExpTimes")[: len(projections)]
    theirs = np.r_[file.numbers(f"{storage}/ImageInfo/ExpTimes")[:1], file.numbers(f"{storage}/ExpTime")]
    if own.any() and np.ptp(own) > _SAME_EXPOSURE * own.max():
        notes.append(
            make_warning(
                "exposure-varies", "The exposure changes from view to view, which was not evened out."
            )
        )
    elif own.any() and theirs[:1].any() and abs((ratio := float(own[0] / theirs[0])) - 1) > _SAME_EXPOSURE:
        notes.append(
            make_warning(
                "reference-rescaled",
                f"The reference had another exposure, so it was multiplied by {ratio:.3g}.",
            )
        )
        return flat * ratio
    return flat
