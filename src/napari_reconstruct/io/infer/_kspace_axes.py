"""The axes of an array of samples: by the user's words, or the coils' by coarse images of their entries.

Coils see one object through smooth complex sensitivities, so two of their images agree once each is multiplied by
a polynomial. Frames of one coil share their phase, and differ by a factor or in ways that no polynomial explains.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note, make_warning

FRAME_ROLES = ("frame", "time", "echo", "slice", "other")

_ROLES = {
    **{role: role for role in (*FRAME_ROLES, "coil", "sample")},
    "channel": "coil",
    **dict.fromkeys(("readout", "shot", "line", "spoke", "arm", "x", "y", "z", "kx", "ky", "kz"), "sample"),
}
_LETTERS = {"f": "frame", "t": "time", "e": "echo", "s": "slice", "c": "coil", "x": "x", "y": "y", "z": "z"}

AxisClass = Literal["coils", "perhaps coils", "perhaps frames", "frames"]

_CLASSES_BY_PREFERENCE = ("coils", "perhaps coils", "perhaps frames", "frames")
_MOST_SAMPLES = 3000
_MOST_PAIRS = 8
_SHARED = 0.8  # of the measured places, that all entries have if they are coils, which are sampled alike
_FEWEST_SAMPLES = 16  # that make a coarse image
_WEAK = 0.2  # of the strongest entry's peak; weaker ones show little but noise
_FULL = 0.9  # of a grid's places, that must be measured for gaps not to spoil the images
_PLANE_REACH, _VOLUME_REACH = 11, 5  # grid steps of the coarse images, which then have 484 or 1,000 pixels
_RIDGE = 0.003  # of the number of pixels, which keeps gaps in the sampling from blowing up

# Limits on the `_compare_images` of two images, each of which runs from 0 to 1.
_ONE_PHASE, _NO_PHASE = 0.01, 0.002  # in phase: as frames share it, and as real-valued images do
_MULTIPLES = 0.005  # but for a factor
_ONE_SIZE, _SHADED, _UNLIKE = 0.01, 0.1, 0.2  # in size: one picture; shaded as by coils; unlike for frames
_EXPLAINED = 0.15  # of the difference in size, that polynomials leave between coils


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
    """Return each way in which the layout covers the shape, as the roles of the axes that are longer than 1."""
    words = parse_layout(layout)
    ways = [[_ROLES[word] for word in words]] if len(words) == len(shape) else _expand_words(words, shape)
    return [[role for role, n in zip(way, shape, strict=True) if n > 1] for way in ways]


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
    if shape and shape[0] == 1:
        yield from (["", *rest] for rest in _expand_words(words, shape[1:]))
    if words:
        for count in range(1, len(shape) + 1 if words[0] == "sample" else min(len(shape), 1) + 1):
            if count == 1 or 1 not in (shape[0], shape[count - 1]):
                yield from (
                    [_ROLES[words[0]]] * count + rest for rest in _expand_words(words[1:], shape[count:])
                )
    elif not shape:
        yield []


class CoilAxis(NamedTuple):
    """The axis of the coils, or None for one coil, and whether the data settle it."""

    axis: int | None
    is_sure: bool


def find_coil_axis(samples: np.ndarray, k: np.ndarray, counts: Collection[int] = ()) -> CoilAxis:
    """Choose among the leading axes of `samples` (..., n) at `k` (n, ndim). The last wins a tie.

    For a grid, `k` holds whole steps from the peak. `counts` are the numbers of coils for which the file has maps.
    """
    if samples.ndim == 1:
        return CoilAxis(None, True)
    samples = np.nan_to_num(samples, posinf=0, neginf=0)
    strongest = np.unravel_index(np.abs(samples).max(axis=-1).argmax(), samples.shape[:-1])
    verdicts: list[AxisClass] = []
    for axis, n in enumerate(samples.shape[:-1]):
        verdict = _classify_axis(samples[(*strongest[:axis], slice(None), *strongest[axis + 1 :])], k)
        verdicts.append("coils" if n in counts and verdict != "frames" else verdict)
    best = min(verdicts, key=_CLASSES_BY_PREFERENCE.index)
    if best.endswith("frames"):
        return CoilAxis(None, best == "frames")
    return CoilAxis(len(verdicts) - 1 - verdicts[::-1].index(best), verdicts.count("coils") == 1)


def make_axes_notes(
    name: str, roles: Sequence[str], shape: Sequence[int], doubt: str = ""
) -> tuple[Diagnostic, ...]:
    """Return the note on how the axes were taken, which is a warning if there is a `doubt`."""
    if set(roles) == {"sample"} and not doubt:
        return ()
    taken = f"Took the axes of {name} as {_describe_axes(roles, shape)}{'' if 'coil' in roles else ' of one coil'}"
    if doubt:
        return (
            make_warning(
                "layout-ambiguous",
                f"{taken}, but {doubt}; name the axes with layout, such as {','.join(roles)}.",
            ),
        )
    return (make_note("layout-inferred", f"{taken}; layout overrides this."),)


def _classify_axis(entries: np.ndarray, k: np.ndarray) -> AxisClass:
    entries = entries[entries.any(axis=1)]
    if len(entries) < 2:
        return "perhaps coils"
    is_measured = entries != 0
    if np.mean(is_measured.all(axis=0)) < _SHARED * np.mean(is_measured.any(axis=0)):
        return "frames"
    kept = is_measured.all(axis=0) & np.isfinite(k).all(axis=1)
    if kept.sum() < _FEWEST_SAMPLES:
        return "perhaps coils"
    # Entries that lie apart differ the most.
    strength = np.abs(entries).max(axis=1).astype(float)
    chosen = np.flatnonzero(strength >= min(_WEAK * strength.max(), np.sort(strength)[-2]))
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_PAIRS)).astype(int)]
    images, places = _reconstruct_low_resolution(entries[chosen][:, kept] / strength[chosen, None], k[kept])
    if not np.isfinite(images).all() or not images.any(axis=1).all():
        return "perhaps coils"
    return _classify_images(images, places, is_full_grid=k.dtype.kind == "i" and bool(kept.mean() > _FULL))


def _classify_images(images: np.ndarray, places: np.ndarray, is_full_grid: bool) -> AxisClass:
    pairs = zip(images, np.roll(images, len(images) // 2, axis=0), strict=True)
    measures = np.array([_compare_images(a, b, places) for a, b in pairs])
    in_phase, in_size, by_factor, by_polynomial = np.median(measures, axis=0)
    has_one_phase = in_phase < _ONE_PHASE
    if by_factor < _MULTIPLES:
        return "frames" if has_one_phase else "perhaps coils"
    if in_size < _ONE_SIZE and not has_one_phase:
        return "perhaps frames"  # echoes gather a smooth phase
    if by_polynomial > _EXPLAINED * in_size:
        if has_one_phase:
            return "frames" if in_size < _UNLIKE or _has_steady_drift(images) else "perhaps coils"
        # Gaps in the sampling and gradient delays spoil the agreement too, so only a full grid refutes coils.
        return (
            "coils"
            if in_size > _SHADED and not is_full_grid and not _has_steady_drift(images)
            else "perhaps coils"
        )
    if in_phase < _NO_PHASE:  # simulated coils without phase, or a part that brightens
        return "perhaps coils" if in_size > _SHADED else "perhaps frames"
    return "coils"


def _has_steady_drift(images: np.ndarray) -> bool:
    """Tell whether the images grow steadily less like the first and more like the last, as slices and motion do."""
    sizes = np.abs(images) / np.linalg.norm(images, axis=1, keepdims=True)
    return len(sizes) > 3 and bool(
        np.all(np.diff(sizes @ sizes[0]) < 0) and np.all(np.diff(sizes @ sizes[-1]) > 0)
    )


def _scale_to_grid_steps(size: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return the positions from the peak, in steps of 1 over a field of view that holds the object."""
    if k.dtype.kind == "i":
        return k
    k = k - k[size.argmax()]
    # The unit is unknown, but the peak is the narrower the wider the object is.
    radius, is_high = np.linalg.norm(k, axis=1), size >= size.max() / 2
    width = max(radius[is_high].max(), radius[~is_high & (radius > 0)].min(initial=radius.max()))
    return 1.5 * k / (width or 1)


def _reconstruct_low_resolution(entries: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return images (entries, pixels) from the middle of k-space, and their pixels' places in -1 to 1."""
    k = _scale_to_grid_steps(np.linalg.norm(entries, axis=0), k)
    reach = _PLANE_REACH if k.shape[1] == 2 else _VOLUME_REACH
    radius = np.linalg.norm(k, axis=1)
    near = np.flatnonzero(radius < reach)
    # Samples count inversely to the number in their cell, and crowded cells are thinned.
    near = np.random.default_rng(0).permutation(near)
    cells = np.unique(np.round(k[near]), axis=0, return_inverse=True)[1].ravel()
    by_cell = np.argsort(cells, kind="stable")
    rank = np.arange(len(near)) - np.searchsorted(cells[by_cell], cells[by_cell])
    kept = by_cell[np.argsort(rank, kind="stable")[:_MOST_SAMPLES]]
    near, weights = near[kept], np.bincount(cells[kept])[cells[kept]] ** -0.5
    places = np.indices((2 * reach,) * k.shape[1]).reshape(k.shape[1], -1).T / reach - 1
    model = np.exp(-1j * np.pi * (k[near] @ places.T).astype(np.float32)) * weights[:, None].astype(
        np.float32
    )
    tapered = entries[:, near] * weights * np.cos(np.pi / 2 * radius[near] / reach) ** 2
    normal = model.conj().T @ model + _RIDGE * len(places) * np.eye(len(places), dtype=np.float32)
    return np.linalg.solve(normal, model.conj().T @ tapered.T.astype(np.complex64)).T, places


def _compare_images(a: np.ndarray, b: np.ndarray, places: np.ndarray) -> tuple[float, float, float, float]:
    """Return how two images differ, from 0 to 1: in phase, in size, but for a factor, and but for polynomials."""
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    overlap, product = np.abs(a) @ np.abs(b), np.vdot(a, b)
    columns = [np.ones(len(places)), *places.T]
    terms = np.stack([p * q for p, q in itertools.combinations_with_replacement(columns, 2)], axis=1)
    first, second = (np.linalg.qr(image[:, None] * terms)[0] for image in (a, b))
    agreement = np.linalg.norm(first.conj().T @ second, 2)
    return 1 - product.real / overlap, 1 - overlap, 1 - abs(product), float(1 - agreement)
