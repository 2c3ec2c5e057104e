from ._denoise import LargeDenoising as LargeDenoising, denoise as denoise
from ._options import OF_THE_NOISE as OF_THE_NOISE
