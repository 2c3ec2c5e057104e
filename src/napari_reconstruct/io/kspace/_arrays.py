"""Finding k-space among named arrays, by shape and content as well as by name."""

import math
import re
from collections.abc import Mapping
from typing import Literal

import numpy as np

from ...algorithms.core import InputError
from .._measurements import KSpace

Order = Literal["C", "F"]

_NAMES = {
    "samples": r"d|y|.*data|raw.*|k?samples?|ksp(ace)?|signal",
    "trajectory": r"k|.*traj.*|k?coords?|k?loc\w*|kxy|kpos",
    "weights": r"w|wi|wt|.*dcf.*|weights?|dens\w*",
}


def kspace_in(
    source: str, arrays: Mapping[str, np.ndarray], order: Order, picked: Mapping[str, str | None]
) -> KSpace:
    """Return the k-space among `arrays`, which are flattened in `order`. `picked` names arrays by their role."""
    numeric = {name: a.squeeze() for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size >= 8}
    numeric |= _joined_coordinates(numeric)
    if unknown := [name for name in picked.values() if name and name not in numeric and name != "none"]:
        raise InputError(
            f"{source} has no array {unknown[0]!r}; choose among {', '.join(numeric) or 'none'}."
        )
    positions = {name: k for name, array in numeric.items() if (k := _as_positions(array)) is not None}
    paths = [name for name, k in positions.items() if _peakiness(k) < 8 and _is_path(k)]

    def partners(trajectory: str) -> dict[str, np.ndarray]:
        others = (name for name in numeric if name not in (trajectory, *trajectory.split("+")))
        paired = {name: _paired(numeric[name], positions[trajectory].shape[:-1], order) for name in others}
        return {name: array for name, array in paired.items() if array is not None}

    def pick(role: str, fitting: list[str], likely: list[str]) -> str:
        """Go by the user's word, then by content, and only then by name."""
        fitting = [name for name in fitting if picked.get(role) in (None, name)]
        likely = [name for name in fitting if name in likely] or fitting
        best = [name for name in likely if _is_named(role, name)] or likely
        if len(best) > 1:
            raise InputError(
                f"In {source}, any of {', '.join(best)} could be the {role}; name one as {role}."
            )
        if not best:
            found = (
                ", ".join(f"{name} {array.shape}" for name, array in list(numeric.items())[:8]) or "no arrays"
            )
            raise InputError(
                f"{source} has {found}, but nothing that fits as {role}; check that it is k-space."
            )
        return best[0]

    trajectory = pick(
        "trajectory", [name for name in positions if name != picked.get("samples") and partners(name)], paths
    )
    k, others = (
        positions[trajectory].reshape(-1, positions[trajectory].shape[-1], order=order),
        partners(trajectory),
    )
    samples = pick(
        "samples",
        list(others),
        [name for name, a in others.items() if a.dtype.kind == "c" and name not in paths],
    )
    notes = (f"Took {samples} as the samples and {trajectory} as the trajectory.",)
    if order == "C" and arrays[samples].shape[1:] == (1, len(k)) and len(others[samples]) > 1:
        others[samples] = arrays[samples]  # frames of one coil

    real = {
        name: a.ravel()
        for name, a in others.items()
        if name != samples and a.dtype.kind == "f" and a.size == len(k)
    }
    likely = [
        name
        for name, a in real.items()
        if a.min() >= 0 < a.max() and (_is_named("weights", name) or _grows_outwards(a, k))
    ]
    if picked.get("weights") == "none" or not (likely or picked.get("weights")):
        return KSpace(others[samples], k, notes=notes)
    weights = pick("weights", list(real), likely)
    return KSpace(others[samples], k, real[weights], notes=(*notes, f"Took {weights} as density weights."))


def suggests_kspace(arrays: Mapping[str, np.ndarray]) -> bool:
    """Tell whether there are complex numbers, or an array that is named as a trajectory."""
    return any(
        array.size >= 8
        and (array.dtype.kind == "c" or _is_named("trajectory", name) or name.lower().endswith("kx"))
        for name, array in arrays.items()
    )


def _is_named(role: str, name: str) -> bool:
    return bool(re.fullmatch(_NAMES[role], name.rpartition(".")[2].lower()))


def _grows_outwards(weights: np.ndarray, k: np.ndarray) -> bool:
    steps = np.diff(weights[:8])
    is_clock = steps[0] > 0 and np.allclose(steps, steps[0], atol=0)  # the samples' times grow too
    return weights[np.argmin(np.linalg.norm(k, axis=1))] < 0.5 * np.median(weights) and not is_clock


def _joined_coordinates(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return kx, ky and perhaps kz as one array."""
    for name, array in arrays.items():
        if re.search(r"k_?x$", name, re.IGNORECASE):
            letters = "XYZ" if name[-1] == "X" else "xyz"
            names = [
                name[:-1] + letter
                for letter in letters
                if np.shape(arrays.get(name[:-1] + letter, 0)) == array.shape
            ]
            if len(names) > 1:
                return {"+".join(names): np.stack([arrays[part] for part in names], axis=-1)}
    return {}


def _as_positions(array: np.ndarray) -> np.ndarray | None:
    """Return the array with its coordinates last, or None if it cannot be a trajectory."""
    if array.dtype.kind == "c":
        if 3 in (array.shape[0], array.shape[-1]) and not array.imag.any():
            return _as_positions(array.real)
        return np.stack([array.real, array.imag], axis=-1)
    axis = next(
        (
            axis
            for axis in (-1, 0, 1)[: 2 + (array.ndim > 2)]
            if array.ndim > 1 and array.shape[axis] in (2, 3)
        ),
        None,
    )
    return None if axis is None else np.moveaxis(array, axis, -1).astype(float)


def _peakiness(array: np.ndarray) -> float:
    """Return the largest size over the typical one: a few for positions, and far more for samples."""
    size = np.abs(array[np.isfinite(array)])
    return float(size.max(initial=0) / (np.quantile(size, 0.75) or 1e-300)) if size.size else math.inf


def _is_path(positions: np.ndarray) -> bool:
    """Tell whether the positions move smoothly along some axis, or spread as evenly as no noise does."""
    spread = np.nanstd(positions)
    bends = [
        np.nanmedian(np.abs(np.diff(positions, 2, axis=axis)))
        for axis in range(positions.ndim - 1)
        if positions.shape[axis] > 2
    ]
    return bool(
        spread > 0
        and (min(bends, default=np.inf) < 0.1 * spread or np.nanmax(np.abs(positions)) < 2.5 * spread)
    )


def _paired(array: np.ndarray, sizes: tuple[int, ...], order: Order) -> np.ndarray | None:
    """Return (frames..., coils, n) with n along the trajectory of `sizes`, or None if no axes match it."""
    count = math.prod(sizes)
    runs = [
        (i, j)
        for i in range(array.ndim)
        for j in range(i + 1, array.ndim + 1)
        if math.prod(array.shape[i:j]) == count
    ]
    runs = [(i, j) for i, j in runs if array.shape[i:j] in (sizes, sizes[::-1]) or 1 in (j - i, len(sizes))]
    if not runs:
        return None
    i, j = max(runs if order == "F" else runs[::-1], key=lambda run: array.shape[run[0] : run[1]] == sizes)
    along = list(range(i, j))
    if array.shape[i:j] == sizes[::-1] != sizes:
        along.reverse()
    # The coil axis is the one next to the samples: after them in MATLAB's order, before them in NumPy's.
    before, after = list(range(i)), list(range(j, array.ndim))
    rest = before + after[::-1] if order == "F" or not before else after + before
    arranged = array.transpose(rest + (along[::-1] if order == "F" else along))
    return np.atleast_2d(arranged.reshape(*arranged.shape[: len(rest)], count))
