from ._denoise import denoise as denoise
from ._large import LargeDenoising as LargeDenoising
from ._options import OF_THE_NOISE as OF_THE_NOISE
