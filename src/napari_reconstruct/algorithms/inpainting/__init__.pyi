from ._constants import MAX_MASKED_FRACTION as MAX_MASKED_FRACTION
from ._find_mask import (
    MOSTLY_MASKED as MOSTLY_MASKED,
    find_mask as find_mask,
    mask_to_fill as mask_to_fill,
)
from ._inpaint import inpaint as inpaint, rank_inpainting as rank_inpainting
from ._options import METHODS as METHODS
from ._regions import check_hole_depth as check_hole_depth
from ._tiled import TiledInpainting as TiledInpainting
