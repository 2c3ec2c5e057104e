"""The verdict on a slice: whether its rays fit their geometry, and what they cannot tell."""

from functools import partial

import numpy as np

from ..core import Diagnostic, Remedy, make_note, make_warning, place_in_stack
from ..inverse import Fit, Solution, check_prediction, verdict
from ._consistency import Coarse, suspects
from ._slice import Slice
from ._survey import Rim, seems_transposed
from .geometry._angles import Turn

_ADVICE = "check the angles and their order, the centre, the geometry and the calibration"
_LOPSIDED = 0.6  # the detector's shorter side over its longer one
_WIDE_BAND = 0.04  # of the detector
_VIEWS_A_PIXEL = 0.12  # with fewer, the streaks of a direct method rival the object


def judged(
    data: Slice, rim: Rim, solution: Solution, is_a_plane: bool = True
) -> tuple[Fit | None, list[Diagnostic]]:
    """A row of a cone beam outside the plane of the source is the scan of no image, so its fit is not tested."""
    # The slices of a stack share their layout and their signal, and a row of mere air may look like either slip.
    if place_in_stack().is_first and (misread := _about_the_values(data, rim)):
        return None, _about_the_sign(solution) + misread
    fit, poor = None, []
    if is_a_plane and (coarse := Coarse.of(data, rim.is_cut_off or rim.looks_like_counts)) is not None:
        fit = coarse.fit()
        poor = verdict(fit, partial(suspects, coarse, data, fit.misfit), "rays", _ADVICE)
    poor = poor or _about_too_few(data, solution)
    return fit, [*_about_the_sign(solution), *poor, *_about_wedge(data), *_about_the_detector(data)]


def _about_the_values(data: Slice, rim: Rim) -> list[Diagnostic]:
    if data.layout is not None and seems_transposed(data.values, data.layout.views):
        return [
            make_warning(
                "sinogram-transposed", "The sinogram seems to have its views along the columns; transpose it."
            )
        ]
    if rim.looks_like_counts:
        return [
            make_warning(
                "counts-not-attenuation",
                "The values fall inside the object, as counts do; convert counts to attenuation first, "
                "unless this is a hollow object that is wider than the detector.",
            )
        ]
    return []


def _about_wedge(data: Slice) -> list[Diagnostic]:
    if (wedge := data.wedge) is None:
        return []
    return [
        make_warning(
            "missing-wedge",
            f"The rays leave out {np.degrees(wedge.width):.0f} of 180 degrees. Edges along the missing directions were "
            "not measured, so they are smeared or guessed however well the rays fit; scan a wider range if you can.",
        )
    ]


def _about_the_detector(data: Slice) -> list[Diagnostic]:
    """Warn of rays that no view has: beyond the near end of an offset detector, or in a wide band of it."""
    if (layout := data.layout) is None:
        return []
    has_rays = np.asarray(data.known.any(axis=0))
    cells = np.flatnonzero(has_rays)
    if Turn.of(layout.views, 2 * np.pi).gaps.max() < np.pi / 4:
        mirrored = np.interp(
            -layout.offsets, np.sort(layout.offsets), has_rays[np.argsort(layout.offsets)], 0, 0
        )
        cells = np.flatnonzero(has_rays | (mirrored > 0.5))
    else:
        near, far = sorted(cells[[0, -1]], key=lambda cell: abs(layout.offsets[cell]))
        is_lopsided = abs(layout.offsets[near]) < _LOPSIDED * abs(layout.offsets[far])
        some_views = data.values[:: max(1, len(layout.views) // 8)]
        if is_lopsided and np.nanmean(data.values[:, near]) > 0.2 * np.nanmax(some_views, initial=0):
            return [
                make_warning(
                    "offset-detector",
                    "The axis lies far off the detector's middle and the object reaches beyond its near end, "
                    "which needs a full turn; only the middle of the image was measured from all sides.",
                )
            ]
    if (band := int(np.diff(cells).max(initial=1)) - 1) > max(5, _WIDE_BAND * len(has_rays)):
        return [
            make_warning(
                "dead-detector-band",
                f"{band} neighbouring detector cells have no ray in any view, so a ring of the image is a guess.",
            )
        ]
    return []


def _about_too_few(data: Slice, solution: Solution) -> list[Diagnostic]:
    views = 0 if data.layout is None else int(data.known.any(axis=1).sum())
    if not solution.options.algorithm.is_iterative:
        if views >= _VIEWS_A_PIXEL * min(data.values.shape[1], max(data.grid.shape)):
            return []
        return [
            make_warning(
                "fbp-few-views",
                f"{views} views are too few for filtered backprojection, which streaks; the method tv suits them.",
                Remedy("Use tv", {"method": "tv"}),
            )
        ]
    if views and not place_in_stack().is_first:  # it has the first's views, and may hold nothing but air
        return []
    return check_prediction(
        max(solution.scores.values(), default=0.0), data.sample()[2], data.noise, "rays", _ADVICE
    )


def _about_the_sign(solution: Solution) -> list[Diagnostic]:
    options, was_tuned = solution.options, "held_back_error" in solution.scores
    if was_tuned and options.algorithm.obeys("nonnegative") and options.nonnegative is False:
        return [make_note("negative-values-allowed", "Negative values are allowed in the image.")]
    return []
