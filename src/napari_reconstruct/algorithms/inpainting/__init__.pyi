from ._find_mask import find_mask as find_mask
from ._inpaint import inpaint as inpaint
from ._ranking import rank_inpainting as rank_inpainting
