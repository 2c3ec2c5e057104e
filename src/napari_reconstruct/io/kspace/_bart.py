"""K-space in BART's files, whose dimensions have fixed meanings."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...algorithms.core import InputError, make_note, require_memory
from .._arrays import CFL_ENDINGS, cfl_sizes, read_cfl
from .._files import file_ending
from .._measurements import KSpace, Picks
from ..infer._kspace_companions import attach_maps_and_noise
from ..infer._kspace_grid import arrange_grid
from ..infer._kspace_search import find_kspace
from ..infer._kspace_sources import ArrayFile, find_grid_axes, find_named_file, find_peaks, load_array_file

_ROLES = {0: "sample", 1: "sample", 2: "sample", 3: "coil", 5: "echo", 10: "time", 11: "time", 13: "slice"}


def is_bart(path: Path) -> bool:
    return bool(cfl_sizes(path))


def read_bart(path: Path, picks: Picks) -> KSpace:
    """Return k-space from its samples or its trajectory, finding the other beside it where only one fits."""
    source = ArrayFile(path, {}, "F")
    trajectory = find_named_file(picks.trajectory, source)
    if picks.trajectory not in (None, "", "none") and trajectory is None:
        trajectory = path.with_name(Path(str(picks.trajectory)).name).with_suffix(".cfl")
    if not picks.trajectory:
        path, trajectory = _find_partner(path, [picks.sensitivities, picks.noise])
    if picks.layout or (trajectory and file_ending(trajectory) not in CFL_ENDINGS):
        return find_kspace(
            load_array_file(path), replace(picks, trajectory=str(trajectory) if trajectory else None)
        )
    return attach_maps_and_noise(
        _read_non_cartesian(path, trajectory) if trajectory else _read_cartesian(path), source, picks, set()
    )


def _find_partner(path: Path, named: list[str | None]) -> tuple[Path, Path | None]:
    """Return the files of the samples and of their trajectory, if a file beside `path` has the matching shape.

    Samples are (1, readout, spokes, ...) and a trajectory (3, readout, spokes, ...). `path` may be either.
    """
    sizes = cfl_sizes(path)
    taken = [Path(text).stem for text in named if text]
    partners = [
        other
        for other in sorted(path.parent.glob("*.hdr"))
        if other.stem not in taken and _is_partner(sizes, other)
    ]
    if len(partners) > 1:
        names = " or ".join(other.stem for other in partners)
        raise InputError(
            f"{path.name} could belong with {names}; open the samples and name their trajectory file."
        )
    if not partners:
        return path, None
    return (partners[0], path) if sizes[0] == 3 else (path, partners[0])


def _read_cartesian(path: Path) -> KSpace:
    require_memory(32 * math.prod(cfl_sizes(path)), f"Reading {path.name}", "split it with bart slice")
    array = read_cfl(path)
    roles = [_ROLES.get(axis, "other") for axis, n in enumerate(array.shape) if n > 1]
    peaks = {axis: peak for axis, peak in find_peaks(array.squeeze()).items() if roles[axis] == "sample"}
    if not find_grid_axes(peaks):
        raise InputError(
            f"{path.name} lacks the central peak of Cartesian k-space, and no trajectory or samples beside it fit "
            "its shape; open the samples and name their trajectory file."
        )
    return arrange_grid(path.name, array.squeeze(), roles, "F", peaks)


def _read_non_cartesian(path: Path, trajectory: Path) -> KSpace:
    """Return samples with their trajectory, which BART states in 1/FOV and which may differ between frames."""
    samples = read_cfl(path)
    k = read_cfl(trajectory).real
    if (
        k.shape[:4] != (3, *samples.shape[1:3], 1)
        or samples.shape[0] != 1
        or any(n not in (1, m) for n, m in zip(k.shape[4:], samples.shape[4:], strict=True))
    ):
        raise InputError(
            f"{trajectory.name} is no trajectory for the samples in {path.name}; name the one that is."
        )
    axes = [axis for axis in range(samples.ndim - 1, 3, -1) if samples.shape[axis] > 1]
    frames = [samples.shape[axis] for axis in axes]
    count = math.prod(k.shape[1:3])
    if k.size > 3 * count:
        k = np.broadcast_to(k, (*k.shape[:4], *samples.shape[4:])).T.reshape(*frames, count, 3)
    else:
        k = k.T.reshape(count, 3)
    return KSpace(
        samples.T.reshape(*frames, samples.shape[3], count),
        k if k[..., 2].any() else k[..., :2],
        frame_axes=tuple(_ROLES.get(axis, "other") for axis in axes),
        options={"units": "1/fov"},
        notes=(
            make_note(
                "array-chosen", f"Took {path.stem} as the samples and {trajectory.stem} as the trajectory."
            ),
        ),
    )


def _is_partner(sizes: tuple[int, ...], other: Path) -> bool:
    try:
        other_sizes = cfl_sizes(other)
    except InputError:
        return False
    return {sizes[0], other_sizes[0]} == {1, 3} and sizes[1:3] == other_sizes[1:3]
