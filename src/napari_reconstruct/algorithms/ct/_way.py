"""Whether a scan gets the direct method or a fit: by its rays, its noise and the effort."""

import math
from typing import NamedTuple

from ..core import Diagnostic, make_note
from ..inverse import PATIENCE, affordable, affords_patches
from ._direct import has_only_specks, is_complete, true_noise_share
from ._options import METHODS, Options
from ._slice import Slice, most_fitted

# For each ray and each pixel of the width, on two cores.
_SEARCH_SECONDS, _FIT_SECONDS = 4.5e-7, 2e-7
_CLEAN, _NOISY = 0.03, 0.1  # FBP's noise over the image's level; between the two a prior gains a few dB
_RAYS_FOR_PATCHES = 1000  # fewer show no texture to learn from


class Way(NamedTuple):
    """A method, or "auto" where held-back rays should choose."""

    method: str
    tries_patches: bool = False


class Cost(NamedTuple):
    """The seconds of tv's search and fit, and the pixels of each."""

    search: float
    fit: float
    pixels: tuple[float, float]

    @classmethod
    def of(cls, data: Slice, is_cut_off: bool) -> "Cost":
        rays, widening = int(data.known.sum()), 2 if is_cut_off else 1
        width, pixels = widening * max(data.grid.shape), widening**2 * math.prod(data.grid.shape)
        search = _SEARCH_SECONDS * min(rays, most_fitted(data.grid.shape)) * width
        return cls(search, _FIT_SECONDS * rays * width, (pixels, pixels))

    def of_way(self, way: Way) -> float:
        """Return about how many seconds a way takes, or 0 for the fast ones."""
        return (self.search + self.fit) * METHODS["patch" if way.tries_patches else way.method].cost


def way_for(data: Slice, options: Options, cost: Cost, notes: list[Diagnostic]) -> Way:
    if options.method != "auto" or options.regularization is not None:
        return Way(options.method)
    is_whole = is_complete(data)
    noise = true_noise_share(data) if is_whole and options.effort != "classic" else 0.0
    suits_fbp = is_whole and has_only_specks(data)
    # Where FBP does nearly as well as fitting, if need be with its holes filled, that is worth less of a wait.
    patience = PATIENCE / 9 if is_whole and noise <= _NOISY else PATIENCE
    if (noise > _CLEAN or not suits_fbp) and affordable(
        options.effort, cost.search, cost.fit, notes, patience
    ):
        # A count of iterations would be meant for tv.
        is_open = data.known.sum() >= _RAYS_FOR_PATCHES and options.iterations is None
        return Way("auto", bool(is_open) and affords_patches(options.effort, *cost, notes, patience))
    if suits_fbp:
        notes.append(
            make_note(
                "method-chosen",
                "Chose filtered backprojection (fbp), because the scan is complete and well sampled.",
            )
        )
        notes += [
            make_note("fbp-noise", "Its noise shows in the image; the methods patch and tv leave less.")
        ] * (noise > _CLEAN)
        return Way("fbp")
    fast = "art" if data.layout is None else "fbp"
    notes.append(make_note("method-chosen", f"Chose {fast}, the fast method for these rays."))
    return Way(fast)
