from ._penalized_splines import fill_from_pyramid as fill_from_pyramid
from ._resample import resample as resample
from ._smooth import smooth as smooth, smoothing_profile as smoothing_profile
