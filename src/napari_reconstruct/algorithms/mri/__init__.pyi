from ._operator import mri_encoding as mri_encoding
from ._options import Options as Options
from ._ranking import rank_mri as rank_mri
from ._reconstruct import plan_mri as plan_mri, reconstruct_mri as reconstruct_mri
from ._series import Series as Series
from .preparation._geometry import unit_by_reach as unit_by_reach
