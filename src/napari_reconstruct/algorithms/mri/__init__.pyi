from ._ranking import rank_mri as rank_mri
from ._reconstruct import plan_mri as plan_mri, reconstruct_mri as reconstruct_mri
