from ._data import KSpaceData as KSpaceData
from ._operator import mri_encoding as mri_encoding
from ._options import MriOptions as MriOptions
from ._pipeline import reconstruct_item as reconstruct_item
from ._ranking import rank_mri as rank_mri
from ._reconstruct import plan_mri as plan_mri, reconstruct_mri as reconstruct_mri
from .preparation._geometry import infer_trajectory_unit as infer_trajectory_unit
