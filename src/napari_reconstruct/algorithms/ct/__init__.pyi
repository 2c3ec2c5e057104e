from ._options import METHODS as METHODS, Options as Options, chosen_slices as chosen_slices
from ._reconstruct import rank_ct as rank_ct, reconstruct_ct as reconstruct_ct
from ._transform import backproject as backproject, project as project, ray_transform as ray_transform
from .cone._reconstruct import fan_at as fan_at, settled as settled, volume_of as volume_of
from .cone._volume import Volume as Volume
from .geometry._lines import ConeBeam as ConeBeam, Lines as Lines
from .geometry._projections import typical as typical
from .preparation._center_of_rotation import find_center as find_center
from .preparation._corrected import Corrected as Corrected
from .preparation._estimate_corrections import surveyed as surveyed
from .preparation._options import Preparation as Preparation
from .preparation._prepare import prepare_scan as prepare_scan
from .preparation._raw import RawScan as RawScan, attenuation as attenuation
