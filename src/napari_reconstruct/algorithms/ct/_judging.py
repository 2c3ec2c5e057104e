"""The verdict on a slice: whether its rays fit their geometry, and what they cannot tell."""

import numpy as np

from ..core import Caution
from ..inverse import Fit, place_in_stack, rms, verdict
from ._consistency import Coarse, suspects
from ._slice import Slice, Solved
from ._survey import Rim, noise_in, seems_transposed

_ADVICE = "check the angles and their order, the centre, the geometry and the calibration"
# Of the rays' spread, that held-back ones may be missed by. Where the noise is not known, it is part of that.
_UNPREDICTED, _UNPREDICTED_WITH_NOISE = 0.3, 0.6
_VIEWS_A_PIXEL = 0.12  # with fewer, the streaks of a direct method rival the object


def judged(data: Slice, rim: Rim, solved: Solved) -> tuple[Fit | None, list[Caution]]:
    if data.layout is not None and place_in_stack().is_first and seems_transposed(data.values):
        return None, [Caution("The sinogram seems to have its views along the columns; transpose it.")]
    if rim.looks_like_counts:
        return None, [
            Caution("The values fall inside the object, as counts do; convert counts to attenuation first.")
        ]
    coarse = Coarse.of(data, rim.is_cut_off)
    fit = None if coarse is None else coarse.fit()
    warnings = (
        []
        if coarse is None or fit is None
        else verdict(fit, lambda: suspects(coarse, data, fit.misfit), "rays", _ADVICE)
    )
    return fit, [*warnings, *([] if warnings else _about_too_few(data, solved)), *_about_wedge(data)]


def _about_wedge(data: Slice) -> list[Caution]:
    if (wedge := data.wedge) is None:
        return []
    return [
        Caution(
            f"The rays leave out {np.degrees(wedge.width):.0f} of 180 degrees. Edges along the missing directions were "
            "not measured, so they are smeared or guessed however well the rays fit; scan a wider range if you can."
        )
    ]


def _about_too_few(data: Slice, solved: Solved) -> list[Caution]:
    views = 0 if data.layout is None else int(data.known.any(axis=1).sum())
    if solved.options.method == "fbp":
        if views >= _VIEWS_A_PIXEL * min(data.values.shape[1], max(data.grid.shape)):
            return []
        return [
            Caution(
                f"{views} views are too few for filtered backprojection, which streaks; the method tv suits them."
            )
        ]
    error, values = max(solved.scores.values()), data.sample(20_000)[2]
    noise = noise_in(data.values) if views else 0.0
    missed = Fit(error * rms(values), noise, max(float(values.std()), 0.2 * rms(values)))
    if missed.share <= (_UNPREDICTED if views else _UNPREDICTED_WITH_NOISE):
        return []
    return [
        Caution(
            f"Poor fit: the image misses the rays by {error:.0%}. They are too few{' or too noisy' * (not views)}, "
            f"or do not fit the geometry; {_ADVICE}."
        )
    ]
