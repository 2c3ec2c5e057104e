"""BART's pairs of .hdr and .cfl files."""

import math
from pathlib import Path

import numpy as np

from ...algorithms.core import InputError, require_memory
from .._files import check_claim, reading
from .._measurements import KSpace, Picks

_DIMENSIONS = 16


def read_cfl(path: Path) -> np.ndarray:
    """Return the array with all 16 of BART's axes. `path` is either file of the pair."""
    sizes, data = _sizes(path), path.with_suffix(".cfl")
    with reading(data, "a BART array"):
        check_claim(data, tuple(n for n in sizes if n != 1), np.complex64)
        require_memory(16 * math.prod(sizes), f"Reading {data.name}", "split it with bart slice")
        return np.fromfile(data, "<c8", math.prod(sizes)).reshape(sizes, order="F")


def is_bart(path: Path) -> bool:
    return bool(_sizes(path))


def trajectory_file(text: str | None) -> Path | None:
    """Return the file that a user means, perhaps without BART's ending, or None if there is no such file."""
    return (
        next((path for path in (Path(text), Path(f"{text}.cfl")) if path.is_file()), None) if text else None
    )


def read_bart(path: Path, picks: Picks) -> KSpace:
    """Return k-space from its samples or its trajectory, finding the other beside it where only one fits."""
    sizes, trajectory = _sizes(path), trajectory_file(picks.trajectory)
    if picks.trajectory and trajectory is None:
        trajectory = path.with_name(Path(picks.trajectory).name)
    if trajectory is None:
        partners = [other for other in sorted(path.parent.glob("*.hdr")) if _belong_together(sizes, other)]
        if len(partners) != 1:
            names = " or ".join(other.stem for other in partners)
            raise InputError(
                f"{path.name} could belong with {names}; open the samples and name their trajectory file."
                if partners
                else f"No trajectory or samples beside {path.name} fit its shape; name the trajectory file."
            )
        path, trajectory = (partners[0], path) if sizes[0] == 3 else (path, partners[0])
    samples, k = read_cfl(path), read_cfl(trajectory).real
    if (
        k.shape[:4] != (3, *samples.shape[1:3], 1)
        or samples.shape[0] != 1
        or any(n not in (1, m) for n, m in zip(k.shape[4:], samples.shape[4:], strict=True))
    ):
        raise InputError(
            f"{trajectory.name} is no trajectory for the samples in {path.name}; name the one that is."
        )
    frames, count = tuple(n for n in samples.shape[:3:-1] if n > 1), math.prod(k.shape[1:3])
    if k.size > 3 * count:
        k = np.broadcast_to(k, (*k.shape[:4], *samples.shape[4:])).T.reshape(*frames, count, 3)
    else:
        k = k.T.reshape(count, 3)
    return KSpace(
        samples.T.reshape(*frames, samples.shape[3], count),
        k if k[..., 2].any() else k[..., :2],
        options={"units": "1/fov"},
        notes=(f"Took {path.stem} as the samples and {trajectory.stem} as the trajectory.",),
    )


def _sizes(path: Path) -> tuple[int, ...]:
    header = path.with_suffix(".hdr")
    with reading(header, "a BART header"):
        lines = [line.strip() for line in header.read_text().splitlines() if line.strip()]
        sizes = tuple(int(word) for word in lines[lines.index("# Dimensions") + 1].split())
        if min(sizes) < 1 or math.prod(sizes[_DIMENSIONS:]) > 1:
            raise ValueError("impossible sizes")
        return (*sizes, *(1,) * _DIMENSIONS)[:_DIMENSIONS]


def _belong_together(sizes: tuple[int, ...], other: Path) -> bool:
    try:
        theirs = _sizes(other)
    except InputError:
        return False
    return {sizes[0], theirs[0]} == {1, 3} and sizes[1:3] == theirs[1:3]
