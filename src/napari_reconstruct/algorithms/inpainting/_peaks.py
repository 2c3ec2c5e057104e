"""Filling the clipped peaks of an image, which leaves its other holes to the methods."""

from dataclasses import dataclass, field

import numpy as np

from ..core import Diagnostic, Progress, make_note, make_warning, span
from ._clipped import Top, clipped_tops
from ._piece import in_type
from ._summit import summit


@dataclass
class Peaks:
    """An image of the axes (channel, z, y, x) with its peaks filled, and what is still unknown in it.

    `places` are flat indices of the filled pixels without the channel, and `variances` their shares in the mean
    square error over the channels. A pixel comes once for each channel that was clipped.
    """

    image: np.ndarray
    unknown: np.ndarray
    places: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    variances: np.ndarray = field(default_factory=lambda: np.zeros(0))
    notes: list[Diagnostic] = field(default_factory=list)


def with_peaks(image: np.ndarray, unknown: np.ndarray, spacing: np.ndarray, progress: Progress) -> Peaks:
    """Return the image with each clipped peak carried on above the clip level."""
    tops: list[tuple[int, Top]] = []
    others: list[Top] = []
    for c, (values, holes) in enumerate(zip(image, unknown, strict=True)):
        found, rest = clipped_tops(
            values, holes, span(progress, 0.1 * c / len(image), 0.1 * (c + 1) / len(image))
        )
        tops += [(c, top) for top in found]
        others += rest
    peaks = Peaks(image, unknown, notes=_about_others(others))
    if not tops:
        return peaks

    peaks.image, peaks.unknown = image.copy(), unknown.copy()
    for _, top in tops:  # where one channel is clipped, the others were measured
        peaks.unknown[:, *top.box] &= ~(top.is_clipped & np.isfinite(image[:, *top.box]))
    places, variances, is_cut = [], [], False
    for done, (c, top) in enumerate(tops):
        progress(0.1 + 0.9 * done / len(tops))
        known, height = ~unknown[c][top.box], top.level - top.floor
        heights = (np.where(known, image[c][top.box], top.floor).astype(float) - top.floor) / height
        guess, errors = summit(heights, known, top.hole, top.is_clipped, spacing)
        values = top.level + height * (guess - 1)
        stored = in_type(values, image.dtype)
        peaks.image[c][top.box][top.hole], peaks.unknown[c][top.box][top.hole] = stored, False
        is_cut |= image.dtype.kind != "f" and bool(np.any(values - stored > 1))
        pixels = np.argwhere(top.hole) + [part.start for part in top.box]
        places.append(np.ravel_multi_index(tuple(pixels.T), image.shape[1:]))
        variances.append(((height * errors) ** 2 + (values - stored) ** 2) / len(image))
    peaks.places, peaks.variances = np.concatenate(places), np.concatenate(variances)
    remedy = f"{image.dtype.name} cannot hold them; convert the image to floating point"
    peaks.notes.append(
        make_warning(
            "peaks-extrapolated",
            f"Peaks that were clipped at {tops[0][1].level:g} are filled at or above that, whatever the method. "
            "Their heights are extrapolated from their flanks, as if their tops were smooth, "
            + (f"and {remedy}." if is_cut else "so see the uncertainty map before you measure them."),
        )
    )
    return peaks


def _about_others(tops: list[Top]) -> list[Diagnostic]:
    if not tops:
        return []
    if 2 * sum(top.has_flanks for top in tops) > len(tops):
        return [
            make_warning(
                "peaks-too-short",
                f"Masked pixels at {tops[0].level:g} were filled as damage, since their flanks are too short to carry "
                "on. If they are narrow clipped peaks, the fill and its error are far too low.",
            )
        ]
    return [
        make_note(
            "saturation-as-damage",
            f"Masked pixels at {tops[0].level:g} whose surroundings do not rise to that value were filled as damage, "
            "and not as clipped peaks.",
        )
    ]
