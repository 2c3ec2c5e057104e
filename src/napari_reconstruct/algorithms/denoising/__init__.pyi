from ._denoise import TiledDenoising as TiledDenoising, denoise as denoise
from ._options import NOISE_OPTIONS as NOISE_OPTIONS
