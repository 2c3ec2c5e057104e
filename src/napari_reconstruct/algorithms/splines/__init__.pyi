from ._resample import resample as resample
from ._smooth import smooth as smooth, smoothing_profile as smoothing_profile
from ._smoother import bridged as bridged
