"""Which method `auto` takes: by the undersampling of k-space, and by what the best method would cost."""

import math
from dataclasses import replace

import numpy as np

from ..core import Notes
from ..inverse import can_afford_patch_prior, is_affordable
from ._constants import (
    FAST_CG_ITERATIONS,
    FFT_MAX_HOLE_FRACTION,
    FFT_SECONDS,
    FIT_ITERATIONS,
    NUFFT_SECONDS,
    PATCH_PIXEL_COST,
    SEARCH_ITERATIONS,
)
from ._options import METHODS, MriOptions
from .encoding._sampling import GridSampling, Sampling
from .methods._cartesian import estimate_fraction_in_holes


def estimate_iteration_seconds(sampling: Sampling, coils: int) -> float:
    """Return about how long one iteration of an iterative method takes."""
    if isinstance(sampling, GridSampling):
        return coils * FFT_SECONDS[len(sampling.shape)] * math.prod(sampling.shape)
    per_pixel, per_sample = NUFFT_SECONDS[len(sampling.shape)]
    return coils * (per_pixel * math.prod(sampling.shape) + per_sample * len(sampling))


def estimate_frame_seconds(options: MriOptions, sampling: Sampling, coils: int) -> float:
    """Return about how long a frame's search and fit take, or 0 for a direct method."""
    return (
        options.algorithm.cost
        * (SEARCH_ITERATIONS + FIT_ITERATIONS)
        * estimate_iteration_seconds(sampling, coils)
    )


def choose_method(options: MriOptions, sampling: Sampling, samples: np.ndarray, notes: Notes) -> MriOptions:
    """Return the options with a method and its defaults. It stays "auto" for a search between tv and patch."""
    if not options.algorithm.is_automatic:
        return options.for_method(options.method)
    is_grid = isinstance(sampling, GridSampling)
    needs_prior = _needs_prior(sampling, samples, options.effort)
    if is_grid and not needs_prior and options.iterations is None:
        holes = " but for small holes" if sampling.undersampled_fraction else ""
        notes.note("method-chosen", f"Chose fft, because the samples fill a Cartesian grid{holes}.")
        return replace(options, method="fft")

    method = "tv" if needs_prior else "iterative"
    iteration_seconds = estimate_iteration_seconds(sampling, len(samples))
    search_seconds = METHODS[method].cost * SEARCH_ITERATIONS * iteration_seconds
    fit_seconds = METHODS[method].cost * FIT_ITERATIONS * iteration_seconds
    if not is_affordable(options.effort, search_seconds, fit_seconds, notes):
        if needs_prior and len(samples) > 1:  # a direct method would not use the coils to unfold
            options = replace(
                options, method="iterative", iterations=options.iterations or FAST_CG_ITERATIONS
            )
        else:
            options = replace(options, method="fft" if is_grid else "gridding")
        notes.note(
            "method-chosen",
            f"Chose {options.method}, the fast method. It has no prior, so `effort` best may be less noisy.",
        )
        return options

    reason = _describe_sampling(sampling, needs_prior)
    may_search = needs_prior and options.regularization is None and options.iterations is None
    pixels = PATCH_PIXEL_COST[len(sampling.shape)] * math.prod(sampling.shape)
    if may_search and can_afford_patch_prior(
        options.effort, search_seconds, fit_seconds, (pixels, pixels), notes
    ):
        notes.note("prior-needed", f"A prior is needed, because {reason}.")
        return options
    notes.note("method-chosen", f"Chose {method}, because {reason}.")
    return replace(options, method=method)


def _needs_prior(sampling: Sampling, samples: np.ndarray, effort: str) -> bool:
    """Tell whether too much of k-space is missing for a linear method."""
    if sampling.is_undersampled:
        return True
    if isinstance(sampling, GridSampling):
        return estimate_fraction_in_holes(sampling, samples) > FFT_MAX_HOLE_FRACTION
    return effort != "classic" and sampling.is_asymmetric


def _describe_sampling(sampling: Sampling, needs_prior: bool) -> str:
    if not needs_prior:
        return "k-space is fully sampled, or nearly so"
    if sampling.is_undersampled or isinstance(sampling, GridSampling):
        return f"{sampling.undersampled_fraction:.0%} of the covered k-space is undersampled"
    return "one side of k-space is short"
