from .core import Diagnostic as Diagnostic, InputError as InputError, Result as Result
from .ct import (
    ConeBeam as ConeBeam,
    Lines as Lines,
    attenuation as attenuation,
    backproject as backproject,
    find_center as find_center,
    prepare_scan as prepare_scan,
    project as project,
    ray_transform as ray_transform,
    reconstruct_ct as reconstruct_ct,
)
from .denoising import denoise as denoise
from .designs import BlendingDesign as BlendingDesign
from .inpainting import find_mask as find_mask, inpaint as inpaint
from .inverse import LinearOperator as LinearOperator, solve as solve
from .metrics import compare as compare
from .mri import mri_encoding as mri_encoding, plan_mri as plan_mri, reconstruct_mri as reconstruct_mri
from .scattered import grid_points as grid_points
from .splines import resample as resample, smooth as smooth
