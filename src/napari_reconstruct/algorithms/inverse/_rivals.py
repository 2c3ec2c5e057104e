"""Whether `auto` should take the patch prior in the place of total variation.

Held-back data favour patches even on objects of flat regions, where total variation gives the better image by up
to 4 dB. So the two trial images are also asked what kind of object it is.
"""

import numpy as np
from scipy import ndimage

from ..core import Diagnostic, make_note
from ._problem import Split

_WIDE = 128  # pixels
_FLAT = (
    0.055  # both images' roughness together; phantoms stay beneath it, and photographs with wide skies above
)
# Strong noise mottles the image of patches. That of tv then tells alone, unless patches predict far better.
_FLAT_BY_TV, _CLOSE = 0.016, 0.9


def prefers_patches(by_tv: Split, by_patches: Split, allowance: float, notes: list[Diagnostic]) -> bool:
    """Each split has judged one method's search. Patches may miss by the share `allowance` more."""
    of_tv, of_patches = _roughness(by_tv.best.image), _roughness(by_patches.best.image)
    is_close = by_patches.best.error > _CLOSE * by_tv.best.error
    if of_tv + of_patches < _FLAT or (of_tv < _FLAT_BY_TV and is_close):
        notes.append(
            make_note(
                "piecewise-constant", "The object is made of flat regions, which suit tv better than patch."
            )
        )
        return False
    return by_patches.best.error < (1 + allowance) * by_tv.best.error


def is_plainly_flat(by_tv: Split, by_patches: Split) -> bool:
    """Tell whether the object is so flat that no other weight of the patches would change the choice."""
    return _roughness(by_tv.best.image) + _roughness(by_patches.best.image) < _FLAT / 2


def _roughness(image: np.ndarray) -> float:
    """Return the object's usual slope over that of its edges."""
    size = np.abs(image).astype(float)
    if min(size.shape) < 2 or not size.any():
        return 0.0
    size /= size.max()
    slope = np.linalg.norm(np.gradient(size), axis=0)[ndimage.gaussian_filter(size, 2) > 0.05]
    share = min(0.5 * max(size.shape) / _WIDE, 0.6)  # edges take up most of a small image
    return float(np.quantile(slope, share) * slope.sum() / np.square(slope).sum()) if slope.any() else 0.0
