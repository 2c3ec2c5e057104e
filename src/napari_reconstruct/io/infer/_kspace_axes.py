"""The roles of the axes of k-space samples: from the user's `layout`, or by telling coils from frames in the data.

Coils see one object through smooth complex sensitivities, so two of their low-resolution images agree once each is
multiplied by a polynomial. Frames of one coil have the same phase, and differ by a factor or by changes that no
polynomial explains. Entries that are sampled at different positions are frames too, since coils are read at once.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note, make_warning
from ._constants import (
    COIL_SHADING,
    IMAGE_RIDGE,
    KSPACE_RADIUS_2D,
    KSPACE_RADIUS_3D,
    MAX_COMPARED_ENTRIES,
    MAX_FRAME_DIFFERENCE,
    MAX_IMAGE_SAMPLES,
    MAX_POLYNOMIAL_RESIDUAL,
    MIN_COMMON_SAMPLING,
    MIN_ENTRY_STRENGTH,
    MIN_FULL_SAMPLING,
    MIN_IMAGE_SAMPLES,
    PEAK_WIDTH_STEPS,
    PROPORTIONAL,
    SAME_MAGNITUDE,
    SAME_PHASE,
    ZERO_PHASE,
)

FRAME_ROLES = ("frame", "time", "echo", "slice", "other")

_ROLES = {
    **{role: role for role in (*FRAME_ROLES, "coil", "sample")},
    "channel": "coil",
    **dict.fromkeys(("readout", "shot", "line", "spoke", "arm", "x", "y", "z", "kx", "ky", "kz"), "sample"),
}
_LETTERS = {"f": "frame", "t": "time", "e": "echo", "s": "slice", "c": "coil", "x": "x", "y": "y", "z": "z"}

AxisClass = Literal["coils", "perhaps coils", "perhaps frames", "frames"]

_CLASSES_BY_PREFERENCE = ("coils", "perhaps coils", "perhaps frames", "frames")


def parse_layout(layout: str) -> list[str]:
    """Return the layout's words in the singular, with letters spelt out."""
    words = []
    for word in re.findall(r"[^\s,;()\[\]]+", layout.lower()):
        known = [form for form in (word, word.removesuffix("s"), word.removesuffix("es")) if form in _ROLES]
        if set(word) <= set(_LETTERS):
            words += [_LETTERS[letter] for letter in word]
        elif known:
            words.append(known[0])
        else:
            raise InputError(
                f"The layout has the unknown word {word!r}; use frame, time, echo, slice, coil, sample, x, y or z."
            )
    if [_ROLES[word] for word in words].count("coil") > 1:
        raise InputError(f"The layout {layout!r} names the coils twice; name one axis as coil.")
    return words


def match_layout(layout: str, shape: tuple[int, ...]) -> list[list[str]]:
    """Return each assignment of the layout's words to the axes, as the roles of the axes that are longer than 1.

    The words are in the order of the file's own language. Axes of length 1 need no word, and one "sample" may stand for
    several axes.
    """
    words = parse_layout(layout)
    matches = [[_ROLES[word] for word in words]] if len(words) == len(shape) else _expand_words(words, shape)
    return [[role for role, n in zip(roles, shape, strict=True) if n > 1] for roles in matches]


def make_layout_error(layout: str, name: str, shape: tuple[int, ...], remedy: str) -> InputError:
    return InputError(f"The layout {layout!r} does not fit {name}, whose shape is {shape}; {remedy}.")


def _describe_axes(roles: Sequence[str], shape: Sequence[int]) -> str:
    """Return the axes as in "5 frames, 4 coils, 76 x 96 samples"."""
    parts = []
    for axis, (role, n) in enumerate(zip(roles, shape, strict=True)):
        if role == "sample" and list(roles[axis + 1 : axis + 2]) == ["sample"]:
            parts.append(f"{n} x ")
        else:
            parts.append(f"{n} {role}s, ")
    return "".join(parts).removesuffix(", ")


def _expand_words(words: list[str], shape: tuple[int, ...]) -> Iterator[list[str]]:
    """Yield a role for each axis, skipping axes of length 1 (the role "") and repeating "sample" as needed."""
    if shape and shape[0] == 1:
        yield from (["", *rest] for rest in _expand_words(words, shape[1:]))
    if words:
        max_count = len(shape) if words[0] == "sample" else min(len(shape), 1)
        for count in range(1, max_count + 1):
            if count == 1 or 1 not in (shape[0], shape[count - 1]):
                yield from (
                    [_ROLES[words[0]]] * count + rest for rest in _expand_words(words[1:], shape[count:])
                )
    elif not shape:
        yield []


class CoilAxis(NamedTuple):
    """The axis of the coils, or None for one coil, and whether the data decide it."""

    axis: int | None
    is_certain: bool


def find_coil_axis(samples: np.ndarray, k: np.ndarray, map_coil_counts: Collection[int] = ()) -> CoilAxis:
    """Choose among the leading axes of `samples` (..., n) at `k` (n, ndim). The last wins a tie.

    For a grid, `k` holds whole steps from the peak. `map_coil_counts` are the numbers of coils for which the
    file has sensitivity maps; an axis of such a length holds coils unless it clearly holds frames.
    """
    if samples.ndim == 1:
        return CoilAxis(None, True)
    samples = np.nan_to_num(samples, posinf=0, neginf=0)
    strongest = np.unravel_index(np.abs(samples).max(axis=-1).argmax(), samples.shape[:-1])
    classes: list[AxisClass] = []
    for axis, n in enumerate(samples.shape[:-1]):
        axis_class = _classify_axis(samples[(*strongest[:axis], slice(None), *strongest[axis + 1 :])], k)
        classes.append("coils" if n in map_coil_counts and axis_class != "frames" else axis_class)
    best = min(classes, key=_CLASSES_BY_PREFERENCE.index)
    if best.endswith("frames"):
        return CoilAxis(None, best == "frames")
    return CoilAxis(len(classes) - 1 - classes[::-1].index(best), classes.count("coils") == 1)


def make_axes_notes(
    name: str, roles: Sequence[str], shape: Sequence[int], ambiguity: str = ""
) -> tuple[Diagnostic, ...]:
    """Return the note on how the axes were taken, which is a warning if an `ambiguity` is described."""
    if set(roles) == {"sample"} and not ambiguity:
        return ()
    taken = f"Took the axes of {name} as {_describe_axes(roles, shape)}"
    if "coil" not in roles:
        taken += " of one coil"
    if ambiguity:
        return (
            make_warning(
                "layout-ambiguous",
                f"{taken}, but {ambiguity}. A wrong choice merges separate images or splits one; "
                f"name the axes with `layout`, such as {','.join(roles)}.",
            ),
        )
    return (make_note("layout-inferred", f"{taken}; `layout` overrides this."),)


def _classify_axis(entries: np.ndarray, k: np.ndarray) -> AxisClass:
    """Return whether the rows of `entries` (entries, n), sampled at `k` (n, ndim), are coils or frames."""
    entries = entries[entries.any(axis=1)]
    if len(entries) < 2:
        return "perhaps coils"
    is_measured = entries != 0
    if np.mean(is_measured.all(axis=0)) < MIN_COMMON_SAMPLING * np.mean(is_measured.any(axis=0)):
        return "frames"
    kept = is_measured.all(axis=0) & np.isfinite(k).all(axis=1)
    if kept.sum() < MIN_IMAGE_SAMPLES:
        return "perhaps coils"
    # Entries that lie apart differ the most.
    strength = np.abs(entries).max(axis=1).astype(float)
    chosen = np.flatnonzero(strength >= min(MIN_ENTRY_STRENGTH * strength.max(), np.sort(strength)[-2]))
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), MAX_COMPARED_ENTRIES)).astype(int)]
    images, pixels = _reconstruct_low_resolution(entries[chosen][:, kept] / strength[chosen, None], k[kept])
    if not np.isfinite(images).all() or not images.any(axis=1).all():
        return "perhaps coils"
    return _classify_images(
        images, pixels, is_full_grid=k.dtype.kind == "i" and bool(kept.mean() > MIN_FULL_SAMPLING)
    )


def _classify_images(images: np.ndarray, pixels: np.ndarray, is_full_grid: bool) -> AxisClass:
    """Return whether images (entries, pixels) are coils or frames, by the median differences between pairs of them."""
    pairs = zip(images, np.roll(images, len(images) // 2, axis=0), strict=True)
    measures = np.array([_compare_images(a, b, pixels) for a, b in pairs])
    phase_difference, magnitude_difference, factor_residual, polynomial_residual = np.median(measures, axis=0)
    has_same_phase = phase_difference < SAME_PHASE
    if factor_residual < PROPORTIONAL:
        return "frames" if has_same_phase else "perhaps coils"
    if magnitude_difference < SAME_MAGNITUDE and not has_same_phase:
        return "perhaps frames"  # echoes gather a smooth phase
    if polynomial_residual > MAX_POLYNOMIAL_RESIDUAL * magnitude_difference:
        if has_same_phase:
            return (
                "frames"
                if magnitude_difference < MAX_FRAME_DIFFERENCE or _has_steady_drift(images)
                else "perhaps coils"
            )
        # Undersampling and gradient delays spoil the agreement too, so only a full grid refutes coils.
        is_shaded = magnitude_difference > COIL_SHADING
        return (
            "coils" if is_shaded and not is_full_grid and not _has_steady_drift(images) else "perhaps coils"
        )
    if phase_difference < ZERO_PHASE:  # simulated coils without phase, or a part that brightens
        return "perhaps coils" if magnitude_difference > COIL_SHADING else "perhaps frames"
    return "coils"


def _has_steady_drift(images: np.ndarray) -> bool:
    """Tell whether the images grow steadily less like the first and more like the last, as slices and motion do."""
    magnitudes = np.abs(images) / np.linalg.norm(images, axis=1, keepdims=True)
    return len(magnitudes) > 3 and bool(
        np.all(np.diff(magnitudes @ magnitudes[0]) < 0) and np.all(np.diff(magnitudes @ magnitudes[-1]) > 0)
    )


def _scale_to_grid_steps(magnitude: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return `k` (n, ndim) from the peak of `magnitude` (n,), in steps of 1/FOV for a field that holds the object."""
    if k.dtype.kind == "i":
        return k
    k = k - k[magnitude.argmax()]
    # The unit is unknown, but the peak is the narrower the wider the object is.
    radius = np.linalg.norm(k, axis=1)
    is_high = magnitude >= magnitude.max() / 2
    width = max(radius[is_high].max(), radius[~is_high & (radius > 0)].min(initial=radius.max()))
    return PEAK_WIDTH_STEPS * k / (width or 1)


def _reconstruct_low_resolution(entries: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return images (entries, pixels) and their pixels' coordinates (pixels, ndim), from -1 to 1.

    They are ridge-regularized least-squares fits to the Hann-tapered center of k-space.
    """
    k = _scale_to_grid_steps(np.linalg.norm(entries, axis=0), k)
    max_radius = KSPACE_RADIUS_2D if k.shape[1] == 2 else KSPACE_RADIUS_3D
    radius = np.linalg.norm(k, axis=1)
    near = np.flatnonzero(radius < max_radius)
    # Samples count inversely to the number in their grid bin, and crowded bins are thinned.
    near = np.random.default_rng(0).permutation(near)
    bins = np.unique(np.round(k[near]), axis=0, return_inverse=True)[1].ravel()
    by_bin = np.argsort(bins, kind="stable")
    rank = np.arange(len(near)) - np.searchsorted(bins[by_bin], bins[by_bin])
    kept = by_bin[np.argsort(rank, kind="stable")[:MAX_IMAGE_SAMPLES]]
    near = near[kept]
    weights = np.bincount(bins[kept])[bins[kept]] ** -0.5
    pixels = np.indices((2 * max_radius,) * k.shape[1]).reshape(k.shape[1], -1).T / max_radius - 1
    phases = (k[near] @ pixels.T).astype(np.float32)
    model = np.exp(-1j * np.pi * phases) * weights[:, None].astype(np.float32)
    tapered = entries[:, near] * weights * np.cos(np.pi / 2 * radius[near] / max_radius) ** 2
    normal = model.conj().T @ model + IMAGE_RIDGE * len(pixels) * np.eye(len(pixels), dtype=np.float32)
    return np.linalg.solve(normal, model.conj().T @ tapered.T.astype(np.complex64)).T, pixels


def _compare_images(a: np.ndarray, b: np.ndarray, pixels: np.ndarray) -> tuple[float, float, float, float]:
    """Return four differences between two images, each from 0 to 1.

    They are those in phase, in magnitude, after fitting a complex factor, and after multiplying each image by the
    quadratic polynomial that makes them agree best.
    """
    a = a / np.linalg.norm(a)
    b = b / np.linalg.norm(b)
    overlap = np.abs(a) @ np.abs(b)
    product = np.vdot(a, b)
    columns = [np.ones(len(pixels)), *pixels.T]
    terms = np.stack([p * q for p, q in itertools.combinations_with_replacement(columns, 2)], axis=1)
    first, second = (np.linalg.qr(image[:, None] * terms)[0] for image in (a, b))
    agreement = np.linalg.norm(first.conj().T @ second, 2)
    return 1 - product.real / overlap, 1 - overlap, 1 - abs(product), float(1 - agreement)
