"""The automatic choice between filtered backprojection and iterative methods, by sampling, noise and effort."""

import math
from dataclasses import replace
from typing import NamedTuple

from ..core import InputError, Notes, announce_stage
from ..inverse import TIME_BUDGET, Constraints, can_afford_patch_prior, is_affordable
from ._constants import HIGH_NOISE, LOW_NOISE, MIN_PATCH_PRIOR_RAYS, TV_FIT_SECONDS, TV_SEARCH_SECONDS
from ._fbp_slice import estimate_fbp_noise, has_only_small_holes, is_complete
from ._options import METHODS, CtOptions
from ._slice import SliceProblem, count_training_rays


class CostEstimate(NamedTuple):
    """The seconds of tv's search and fit, and the pixels of each."""

    search: float
    fit: float
    pixels: tuple[float, float]

    @classmethod
    def of(cls, data: SliceProblem, is_truncated: bool) -> "CostEstimate":
        rays = int(data.known.sum())
        widening = 2 if is_truncated else 1
        width = widening * max(data.grid.shape)
        pixels = widening**2 * math.prod(data.grid.shape)
        search = TV_SEARCH_SECONDS * min(rays, count_training_rays(data.grid.shape)) * width
        return cls(search, TV_FIT_SECONDS * rays * width, (pixels, pixels))


def choose_ct_method(
    data: SliceProblem, options: CtOptions, kind: str, cost: CostEstimate, notes: Notes
) -> tuple[CtOptions, list[str]]:
    """Return the options with a method, and the methods among which held-out rays choose if that stays auto.

    `kind` is what the data are, in the registry's words. The likely wait is announced.
    """
    options = _apply_constraints(options, data.constraints)
    candidates = ["tv"]
    if options.algorithm.is_automatic and options.regularization is None:
        method, candidates = _choose_candidates(data, options, kind, cost, notes)
        options = replace(options, method=method)
    tried = [METHODS[name] for name in candidates] if options.algorithm.is_automatic else [options.algorithm]
    announce_stage("Reconstructing", (cost.search + cost.fit) * max(method.cost for method in tried))
    return options, candidates


def _apply_constraints(options: CtOptions, constraints: Constraints) -> CtOptions:
    if constraints and not options.algorithm.obeys("bounds"):
        raise InputError(
            f"The method {options.method} keeps to no support and no `bounds`; use tv, or leave them out."
        )
    low = constraints.low
    high = constraints.high
    is_negative = high is not None and high <= 0
    if is_negative and options.nonnegative:
        raise InputError(f"`bounds` ends at {high:g}, but `nonnegative` is set; leave one out.")
    if options.nonnegative is None and (low is not None or is_negative):
        return replace(options, nonnegative=low is not None and low >= 0)
    return options


def _choose_candidates(
    data: SliceProblem, options: CtOptions, kind: str, cost: CostEstimate, notes: Notes
) -> tuple[str, list[str]]:
    """Return a method and no candidates, or "auto" and the candidates for cross-validation."""
    is_fully_sampled = is_complete(data) and not data.constraints
    noise = estimate_fbp_noise(data) if is_fully_sampled and options.effort != "classic" else 0.0
    suits_fbp = is_fully_sampled and has_only_small_holes(data)
    # Where FBP does nearly as well as fitting, if need be with its holes filled, that is worth less of a wait.
    time_budget = TIME_BUDGET / 9 if is_fully_sampled and noise <= HIGH_NOISE else TIME_BUDGET
    if (noise > LOW_NOISE or not suits_fbp) and is_affordable(
        options.effort, cost.search, cost.fit, notes, time_budget
    ):
        # Under constraints the kernel method is slow.
        candidates = ["tv"] if data.constraints else ["tv", "kernel"]
        # A count of iterations would be meant for tv.
        allows_patches = data.known.sum() >= MIN_PATCH_PRIOR_RAYS and options.iterations is None
        if allows_patches and can_afford_patch_prior(options.effort, *cost, notes, time_budget):
            candidates.append("patch")
        return "auto", [name for name in candidates if kind in METHODS[name].takes]
    if suits_fbp:
        text = "Chose filtered backprojection (fbp), because the scan is complete and well sampled."
        notes.note("method-chosen", text)
        if noise > LOW_NOISE:
            notes.note("fbp-noise", "Its noise shows in the image; the methods patch and tv leave less.")
        return "fbp", []
    suitable = (
        method
        for method in METHODS
        if kind in method.takes and (method.obeys("bounds") or not data.constraints)
    )
    fast = min((method for method in suitable if not method.is_automatic), key=lambda method: method.cost)
    notes.note("method-chosen", f"Chose {fast.name}, the fast method for these rays.")
    return fast.name, []
