from ._find_mask import (
    MOST_MASKED as MOST_MASKED,
    MOSTLY_MASKED as MOSTLY_MASKED,
    find_mask as find_mask,
    mask_to_fill as mask_to_fill,
)
from ._inpaint import inpaint as inpaint, rank_inpainting as rank_inpainting
from ._options import METHODS as METHODS
from ._regions import about_depth as about_depth
from ._tiled import LargeInpainting as LargeInpainting
