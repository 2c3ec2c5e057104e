from ._penalized_splines import bridged as bridged
from ._resample import resample as resample
from ._smooth import smooth as smooth, smoothing_profile as smoothing_profile
