"""Finding k-space among named arrays, by shape and content as well as by name."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from ..algorithms.core._errors import InputError
from ._measurements import KSpace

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

    def pairs(samples: str, trajectory: str) -> bool:
        return (
            samples != trajectory
            and _paired(numeric[samples], positions[trajectory].shape[:-1], order) is not None
        )

    def pick(role: str, fitting: list[str], is_likely: Callable[[str], bool]) -> str:
        if given := picked.get(role):
            fitting = [name for name in fitting if name == given]
        likely = [name for name in fitting if is_likely(name)] or fitting
        named = [name for name in likely if re.fullmatch(_NAMES[role], name.rpartition(".")[2].lower())]
        if len(named or likely) == 1:
            return (named or likely)[0]
        if not fitting:
            found = (
                ", ".join(f"{name} {array.shape}" for name, array in list(numeric.items())[:8]) or "no arrays"
            )
            raise InputError(
                f"{source} has {found}, but no {role} that fits the rest; save samples and trajectory together."
            )
        raise InputError(
            f"In {source}, any of {', '.join(named or likely)} could be the {role}; name one as {role}."
        )

    fitting = [
        name
        for name in positions
        if name != picked.get("samples") and any(pairs(other, name) for other in numeric)
    ]
    trajectory = pick(
        "trajectory", fitting, lambda name: _peakiness(positions[name]) < 8 and _is_path(positions[name])
    )
    k = positions[trajectory]
    others = [name for name in numeric if pairs(name, trajectory) and name not in trajectory.split("+")]
    samples = pick(
        "samples",
        others,
        lambda name: (
            numeric[name].dtype.kind == "c"
            and _peakiness(numeric[name]) > 1.001
            and name not in [n for n in positions if _is_path(positions[n]) and _peakiness(positions[n]) < 8]
        ),
    )
    count, notes = (
        math.prod(k.shape[:-1]),
        [f"Took {samples} as the samples and {trajectory} as the trajectory."],
    )

    real = [
        n
        for n in others
        if n != samples
        and numeric[n].size == count
        and numeric[n].dtype.kind == "f"
        and numeric[n].min() >= 0 < numeric[n].max()
    ]
    weights = None
    if picked.get("weights") != "none" and (real or picked.get("weights")):
        radius = np.linalg.norm(k.reshape(count, -1, order=order), axis=1)

        def flat(name: str) -> np.ndarray:
            return np.ravel(_paired(numeric[name], k.shape[:-1], order))

        def grows_outwards(name: str) -> bool:
            steps = np.diff(flat(name)[:8])
            is_clock = steps[0] > 0 and np.allclose(steps, steps[0], atol=0)  # the samples' times grow too
            return flat(name)[np.argmin(radius)] < 0.5 * np.median(flat(name)) and not is_clock

        likely = [
            n
            for n in real
            if n == picked.get("weights") or re.fullmatch(_NAMES["weights"], n.rpartition(".")[2].lower())
        ]
        if (
            likely := likely
            or [n for n in real if grows_outwards(n)]
            or (real if picked.get("weights") else [])
        ):
            name = pick("weights", likely, grows_outwards)
            weights = flat(name)
            notes.append(f"Took {name} as density weights.")
    return KSpace(
        np.asarray(_paired(numeric[samples], k.shape[:-1], order)),
        k.reshape(count, -1, order=order),
        weights,
        notes=tuple(notes),
    )


def _joined_coordinates(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return kx, ky and perhaps kz as one array."""
    for name, array in arrays.items():
        if re.search(r"k_?x$", name, re.IGNORECASE):
            letters = "XYZ" if name[-1] == "X" else "xyz"
            names = [
                name[:-1] + letter
                for letter in letters
                if np.shape(arrays.get(name[:-1] + letter)) == array.shape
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
