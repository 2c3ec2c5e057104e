from ._options import METHODS as METHODS, CtOptions as CtOptions, resolve_slice_range as resolve_slice_range
from ._reconstruct import rank_ct as rank_ct, reconstruct_ct as reconstruct_ct
from ._transform import backproject as backproject, project as project, ray_transform as ray_transform
from .cone._reconstruct import (
    extract_fan_slice as extract_fan_slice,
    make_cone_volume as make_cone_volume,
    resolve_cone_options as resolve_cone_options,
)
from .cone._volume import ConeVolume as ConeVolume
from .geometry._lines import ConeBeam as ConeBeam, Lines as Lines
from .geometry._projections import choose_reference_row as choose_reference_row
from .preparation._center_of_rotation import find_center as find_center
from .preparation._corrected import CorrectedScan as CorrectedScan
from .preparation._estimate_corrections import estimate_corrections as estimate_corrections
from .preparation._flat_field import attenuation as attenuation
from .preparation._options import Preparation as Preparation
from .preparation._prepare import prepare_scan as prepare_scan
from .preparation._raw import RawScan as RawScan
