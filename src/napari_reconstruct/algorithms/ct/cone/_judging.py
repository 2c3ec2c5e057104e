"""What a cone beam cannot tell, and the slips that all its rows together show."""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from ...core import Diagnostic, make_note, make_warning
from .._consistency import OTHER_CENTER, OTHER_SENSE
from ..geometry._angles import Turn
from ..geometry._lines import Lines
from ..geometry._projections import collapsed, holds_object
from ..preparation._center import axis_in
from ._volume import Volume

_WIDE = np.radians(12)  # from the plane of the source; beyond, FDK reads a small ball over 2% too low
_SHORT = 5  # degrees, which a scan may lack without much harm
_OTHER_SENSE = 0.5  # of the mismatch
_LACKING, _LEAST_BAND = 0.2, 3  # of a row's rays; rows


def about_the_cone(
    volume: Volume, strengths: np.ndarray, seen: range, is_explained: bool
) -> list[Diagnostic]:
    """`seen` are the rows that the volume draws on. `is_explained` says that a slip has been named already."""
    cone, notes = volume.cone, []
    rows = np.flatnonzero(holds_object(strengths) & (strengths > 0))
    rows = rows[(rows >= seen.start) & (rows < seen.stop)]
    if rows.size and (rows[0] == 0 or rows[-1] == cone.rows - 1):
        notes.append(
            make_note(
                "axial-truncation",
                "The object goes on beyond the detector's rows, so the first and last slices are less certain.",
            )
        )
    if (coarseness := cone.rows_a_slice(volume.whole.grid)) > 1.9:
        notes.append(
            make_note(
                "coarse-voxels",
                f"A voxel spans {coarseness:.2g} detector cells; leave `shape` and `pixel_size` open for all detail.",
            )
        )
    if volume.beam._may_be_fans and abs(coarseness - 1) * cone.rows > 1:
        notes.append(
            make_warning(
                "cone-or-fans",
                f"The {cone.rows} rows were taken as one cone beam, whose slices lie {coarseness:.2g} rows apart, but "
                "they fit separate fan beams as well. Set `separate_fans` for a slice from each row, or turn it off.",
            )
        )
    angle = math.atan(
        np.abs(rows - cone.center_row).max(initial=0) * cone.row_pitch / cone.source_to_detector
    )
    if angle > _WIDE:
        notes.append(
            make_warning(
                "wide-cone-angle",
                f"The object reaches {np.degrees(angle):.0f} degrees from the plane of the source. A circular scan "
                "does not measure all that lies there, so level edges blur and small features read too low; "
                f"trust the slices within {np.degrees(_WIDE):.0f} degrees, or scan from farther away.",
            )
        )
    views, some, frames = volume.scan.overview()
    sinogram = collapsed(frames)
    notes += [*_about_lacking_rows(volume, some, frames, seen), *_about_a_short_turn(volume, sinogram)]
    return notes if is_explained else [*notes, *_about_slips(volume, views, sinogram)]


def _about_a_short_turn(volume: Volume, sinogram: np.ndarray) -> list[Diagnostic]:
    """Under half a turn there is a missing wedge, which has its own warning."""
    cone, size = volume.cone, np.nan_to_num(np.abs(sinogram)).max(axis=0)
    reach = np.abs(np.flatnonzero(size > 0.1 * size.max()) - cone.center).max(initial=0) * cone.pitch
    arc, needed = np.degrees(
        [Turn.of(cone.views, 2 * np.pi).arc, np.pi + 2 * math.atan(reach / cone.source_to_detector)]
    )
    if volume.options.algorithm.is_iterative or not 160 < arc < needed - _SHORT:
        return []
    return [
        make_warning(
            "short-scan-incomplete",
            f"The scan turns by {arc:.0f} degrees, but this cone needs {needed:.0f}, so the object's outer parts are "
            "shaded; the method tv does better.",
        )
    ]


def _about_lacking_rows(volume: Volume, rows: range, frames: np.ndarray, seen: range) -> list[Diagnostic]:
    unknown = np.isnan(frames)
    unknown = unknown[~unknown.all(axis=(1, 2))][..., ~unknown.all(axis=(0, 1))]
    is_lacking = (
        (unknown.mean(axis=(0, 2)) > _LACKING) & np.isin(rows, seen) if unknown.size else np.zeros(1, bool)
    )
    bands = (rows[run] for (run,) in ndimage.find_objects(ndimage.label(is_lacking)[0]))
    if (band := max(bands, key=len, default=None)) is None or len(band) * rows.step < _LEAST_BAND:
        return []
    first, last = (volume.slice_at(row) for row in (band[0], band[-1]))
    return [
        make_warning(
            "rows-missing",
            f"Detector rows {band[0]} to {band[-1]} lack many of their rays, so slices {first} to {last} and those "
            "beside them are a guess; check the mask and the NaN values.",
        )
    ]


def _about_slips(volume: Volume, views: slice, sinogram: np.ndarray) -> list[Diagnostic]:
    """The sum of all rows is about a fan's sinogram, even where the plane of the source shows nothing."""
    cone = volume.cone

    def fan(sense: int, cell: float) -> Lines:
        return cone._replace(views=sense * cone.views[views], center=cell).fan()

    given, other = (axis_in(sinogram, partial(fan, sense)) for sense in (1, -1))
    if given is None:
        return []
    if other is not None and other.mismatch + 1e-4 < _OTHER_SENSE * given.mismatch:
        return [
            make_warning(
                "rotation-sense",
                "Opposite views match much better with the other sense of rotation; check `clockwise`.",
                OTHER_SENSE,
            )
        ]
    if (
        abs(given.cell - cone.center)
        > 1.5 + 5 * given.error + abs(math.tan(volume.beam.tilt)) * cone.rows / 2
    ):
        return [
            make_warning(
                "center-mismatch",
                f"Opposite views put the rotation axis near cell {given.cell:.1f}, not {cone.center:.1f}; "
                "check `center`.",
                OTHER_CENTER,
            )
        ]
    return []
