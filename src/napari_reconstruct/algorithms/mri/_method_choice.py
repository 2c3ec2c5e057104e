"""Which method `auto` takes: by the gaps in k-space, and by what the best one would cost."""

import math
from dataclasses import replace

import numpy as np

from ..core import Notes
from ..inverse import can_afford_patch_prior, is_affordable
from ._options import METHODS, MriOptions
from .encoding._sampling import GridSampling, Sampling
from .methods._cartesian import estimate_fraction_in_holes

# One coil's step of an iterative method on two cores: for each pixel and each sample, by the number of axes.
_STEP_SECONDS = {2: (2.5e-8, 5e-8), 3: (5e-8, 2e-7)}
_GRID_SECONDS = {2: 1.5e-8, 3: 4e-8}
_SEARCH_STEPS, _FIT_STEPS = 150, 100  # of total variation
_PATCH_COST = {2: 2, 3: 4}  # of a complex pixel, by the number of axes, over that of a real one in a plane
_FAST_STEPS = 12
_SMALL_HOLES = 0.05  # of the image, that holes in a grid may have held for fft to fill them


def estimate_iteration_seconds(sampling: Sampling, coils: int) -> float:
    if isinstance(sampling, GridSampling):
        return coils * _GRID_SECONDS[len(sampling.shape)] * math.prod(sampling.shape)
    per_pixel, per_sample = _STEP_SECONDS[len(sampling.shape)]
    return coils * (per_pixel * math.prod(sampling.shape) + per_sample * len(sampling))


def estimate_frame_seconds(options: MriOptions, sampling: Sampling, coils: int) -> float:
    """Return about how long a frame's search and fit take, or 0 for a method of one pass."""
    return options.algorithm.cost * (_SEARCH_STEPS + _FIT_STEPS) * estimate_iteration_seconds(sampling, coils)


def choose_method(options: MriOptions, sampling: Sampling, samples: np.ndarray, notes: Notes) -> MriOptions:
    """Return the options with a method and its defaults. It stays "auto" for a search between tv and patch."""
    if not options.algorithm.is_automatic:
        return options.for_method(options.method)
    is_grid, coils, has_gaps = isinstance(sampling, GridSampling), len(samples), sampling.is_undersampled
    if isinstance(sampling, GridSampling):
        has_gaps = has_gaps or estimate_fraction_in_holes(sampling, samples) > _SMALL_HOLES
    elif options.effort != "classic":
        has_gaps |= sampling.is_asymmetric
    if is_grid and not has_gaps and options.iterations is None:
        notes.note(
            "method-chosen",
            "Chose fft, because the samples fill a Cartesian grid"
            + " but for small holes" * bool(sampling.undersampled_fraction)
            + ".",
        )
        return replace(options, method="fft")
    method, step = "tv" if has_gaps else "iterative", estimate_iteration_seconds(sampling, coils)
    search, fit = METHODS[method].cost * _SEARCH_STEPS, METHODS[method].cost * _FIT_STEPS
    if is_affordable(options.effort, search * step, fit * step, notes):
        gaps = f"{sampling.undersampled_fraction:.0%} of the sampled region lies in gaps"
        gaps = gaps if sampling.is_undersampled or is_grid else "one side of k-space is short"
        is_open = has_gaps and options.regularization is None and options.iterations is None
        pixels = _PATCH_COST[len(sampling.shape)] * math.prod(sampling.shape)
        if is_open and can_afford_patch_prior(
            options.effort, search * step, fit * step, (pixels, pixels), notes
        ):
            notes.note("prior-needed", f"A prior is needed, because {gaps}.")
            return options
        notes.note(
            "method-chosen", f"Chose {method}, because {gaps if has_gaps else 'the samples leave few gaps'}."
        )
        return replace(options, method=method)
    if has_gaps and coils > 1:  # one pass would leave the coils unused
        options = replace(options, method="iterative", iterations=options.iterations or _FAST_STEPS)
    else:
        options = replace(options, method="fft" if is_grid else "gridding")
    notes.note("method-chosen", f"Chose {options.method}, the fast method for these samples.")
    return options
