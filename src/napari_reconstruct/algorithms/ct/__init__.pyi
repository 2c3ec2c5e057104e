from ._ranking import rank_ct as rank_ct
from ._reconstruct import reconstruct_ct as reconstruct_ct
from .geometry._cone_beam import ConeBeam as ConeBeam
from .geometry._lines import Lines as Lines
from .geometry._transform import backproject as backproject, project as project
from .preparation._center import find_center as find_center
from .preparation._counts import attenuation as attenuation
from .preparation._prepare import prepare_scan as prepare_scan
