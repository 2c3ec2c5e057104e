"""The frame that each readout belongs to, and the order, spacing and patient coordinates of the slices.

Frames go by the counters set, contrast, phase, repetition and slice. The result is placed in the patient only if the
slices are one regular stack, since an affine can state nothing else.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...algorithms.core import Notes
from ._constants import DIRECTION_TOLERANCE, ORTHONORMALITY_TOLERANCE, POSITION_TOLERANCE

_COUNTER_ROLES = ("other", "echo", "time", "time", "slice")
_UNPLACED = "so the image is not placed in the patient's coordinates"


@dataclass(frozen=True, eq=False)
class SliceStack:
    """The slices' counters in the order of their positions, with `KSpace.slice_step` and `KSpace.in_patient`."""

    counters: np.ndarray
    step: float | None = None
    in_patient: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class FrameIndex:
    """The leading axes, and for each frame in C order its counters and the index of its slice."""

    shape: tuple[int, ...]
    axes: tuple[str, ...]
    counters: np.ndarray
    slice_of: np.ndarray
    slices: SliceStack

    def __len__(self) -> int:
        return len(self.counters)

    def index_of(self, heads: np.ndarray) -> np.ndarray:
        """Return the frame of each readout, or -1."""
        known = {tuple(row): i for i, row in enumerate(self.counters.tolist())}
        return np.array([known.get(tuple(row), -1) for row in heads["frame"].tolist()], int)


def index_frames(heads: np.ndarray, thickness: float | None, is_volume: bool, notes: Notes) -> FrameIndex:
    """Return the frames of imaging readouts: an axis for each counter that varies, as far as they fill it."""
    slices = _locate_slices(heads, thickness, is_volume, notes)
    counters = np.unique(heads["frame"], axis=0)
    slice_of = np.argsort(slices.counters)[np.unique(counters[:, -1], return_inverse=True)[1]]
    order = np.lexsort((slice_of, *counters[:, -2::-1].T))
    sizes = [len(np.unique(column)) for column in counters.T]
    kinds = list(_COUNTER_ROLES)
    if np.prod(sizes, dtype=float) != len(counters):
        if np.ptp(np.bincount(slice_of)):
            notes.warn(
                "frames-unequal",
                f"The slices have unequal numbers of frames, so all {len(counters):,} form one list, by set, "
                "contrast, phase, repetition and slice, and are not placed in the patient.",
            )
            return FrameIndex(
                (len(order),), ("frame",), counters[order], slice_of[order], SliceStack(slices.counters)
            )
        varying = {kind for kind, size in zip(kinds[:-1], sizes, strict=False) if size > 1}
        kinds = [varying.pop() if len(varying) == 1 else "other", "slice"]
        sizes = [len(counters) // sizes[-1], sizes[-1]]
        order = np.argsort(slice_of, kind="stable").reshape(sizes[::-1]).T.ravel()
        notes.note(
            "frames-incomplete",
            "Not every combination of set, contrast, phase and repetition was measured, so those of each slice "
            "follow one another on one axis.",
        )
    axes = tuple(kind for kind, size in zip(kinds, sizes, strict=True) if size > 1)
    return FrameIndex(tuple(n for n in sizes if n > 1), axes, counters[order], slice_of[order], slices)


def _locate_slices(heads: np.ndarray, thickness: float | None, is_volume: bool, notes: Notes) -> SliceStack:
    """Return the slices of the readouts, without patient coordinates if they move or are separate slabs."""
    counters, first, slice_of = np.unique(heads["frame"][:, -1], return_index=True, return_inverse=True)
    readout_poses = np.nan_to_num(heads["place"], posinf=0, neginf=0)
    poses = readout_poses[first]
    slices = _stack_slices(counters, poses, thickness, notes)
    moves = np.abs(readout_poses - poses[slice_of])
    if moves[:, :3].max() > DIRECTION_TOLERANCE or moves[:, 3].max() > POSITION_TOLERANCE:
        notes.warn(
            "slice-moves", f"A slice moves or turns during the scan, which is not corrected, {_UNPLACED}."
        )
        return replace(slices, in_patient=None)
    if is_volume and len(counters) > 1:
        notes.note(
            "separate-slabs", f"Each of the {len(counters)} slabs is a volume of its own, {_UNPLACED}."
        )
        return SliceStack(slices.counters)
    return replace(slices, step=None) if is_volume else slices


def _stack_slices(
    counters: np.ndarray, poses: np.ndarray, thickness: float | None, notes: Notes
) -> SliceStack:
    """Return the slices with as much of a geometry as one regular stack can state.

    `poses` is (slices, 4, 3): the readout, phase and slice directions, and the position in mm.
    """
    if np.ptp(poses[:, :3], axis=0).max() > DIRECTION_TOLERANCE:
        notes.warn(
            "slices-not-parallel", f"The slices differ in orientation and keep the file's order, {_UNPLACED}."
        )
        return SliceStack(counters)
    directions = _normalize_directions(poses[0, :3], notes)
    offsets = poses[:, 3] - poses[0, 3]
    if len(counters) == 1:
        return SliceStack(
            counters, thickness, None if directions is None else np.r_[directions, poses[0, 3:]]
        )
    if np.abs(offsets).max() <= POSITION_TOLERANCE:
        if directions is not None:
            notes.warn("slices-coincide", f"All slices state the same position, {_UNPLACED}.")
        return SliceStack(counters, thickness)
    if directions is None:
        normal = offsets[np.argmax(np.linalg.norm(offsets, axis=1))]
        normal = normal / np.linalg.norm(normal) * np.sign(normal[np.argmax(np.abs(normal))])
    else:
        normal = directions[2]
    heights = offsets @ normal
    order = np.argsort(heights, kind="stable")
    if np.any(np.diff(order) < 0):
        notes.note("slices-sorted", "The slices were put in the order of their positions.")
    spacings = np.diff(heights[order])
    if np.ptp(spacings) > POSITION_TOLERANCE or spacings.min() <= POSITION_TOLERANCE:
        notes.warn(
            "slices-uneven",
            f"The slices lie {spacings.min():.4g} to {spacings.max():.4g} mm apart, not evenly, {_UNPLACED}.",
        )
        return SliceStack(counters[order])
    if np.abs(offsets - np.outer(heights, normal)).max() > POSITION_TOLERANCE:
        notes.warn(
            "slices-shifted", f"The slices are shifted against each other within their planes, {_UNPLACED}."
        )
        directions = None
    in_patient = None if directions is None else np.r_[directions, poses[order[0], 3:]]
    return SliceStack(counters[order], float(spacings.mean()), in_patient)


def _normalize_directions(stated: np.ndarray, notes: Notes) -> np.ndarray | None:
    """Return orthonormal directions (3, 3), or None if they are missing or invalid. A missing third is completed."""
    if not stated.any():
        return None
    directions = stated if stated[2].any() else np.array([*stated[:2], np.cross(*stated[:2])])
    if not np.allclose(directions @ directions.T, np.eye(3), atol=ORTHONORMALITY_TOLERANCE):
        notes.warn(
            "directions-invalid", f"The readout, phase and slice directions are not orthonormal, {_UNPLACED}."
        )
        return None
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
