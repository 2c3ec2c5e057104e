"""Tuned constants of inpainting, grouped by step. docs/methods.md describes the steps under "Inpainting".

Constants that a numba kernel reads stay beside that kernel, since numba's cache does not see other files.
"""

import numpy as np

# Masks and regions

MAX_MASKED_FRACTION = 0.7  # of an image; a mask that covers more was probably meant the other way round
REGION_BLOCK = 16  # pixels; holes in adjacent blocks of this size are filled together

# Warning of deep holes

MAX_SAFE_DEPTH = 8  # pixels; up to here, every method continues the edges and textures around a hole
MAX_PREDICTION_ERROR = 0.1  # of the variance; pixels that differ by this much say little about each other
PREDICTION_SAMPLES = 6000  # random triples of pixels on which that error is measured

# Choosing the method by hold-out validation

MAX_HOLDOUT_BOXES = 3  # boxes in which the methods are compared, which bounds the time
MIN_ERROR_REDUCTION = 0.15  # of the hold-out error; few pixels are held out, so a smaller gain may be chance
SECONDS_PER_PIXEL = 2e-5  # of a hole, for the slower methods on two cores

# Method `window`

MAX_WINDOW_IN_VOLUME = 7  # pixels; each pixel solves a dense system over its whole window

# Method `steered`. Lengths are in pixels of the pyramid level.
# These were best over photographs with specks, text, strokes and holes.

KERNEL_LENGTH = 2.5  # of the Matern kernel at full resolution
COARSE_KERNEL_LENGTH = 1.5  # the same at the coarser levels
STRUCTURE_TENSOR_SIGMA = 2.5  # of the Gaussian that averages the gradients

# Method `patch`

PATCH_STRIDE = 3  # pixels between the patches that are predicted
PATCH_SEARCH_RADIUS = 12  # pixels within which similar patches are sought
THICK_HOLE_WIDTH = 5  # pixels; a patch cannot see across such a hole, so it is first filled at half size
# Of the region's variance, one per pass, falling as the fill improves.
PATCH_NUGGETS = np.geomspace(3e-2, 6e-4, 5)
# A patch among its own examples keeps what it has, which helps only once the fill is good.
PASSES_WITHOUT_SELF = 3

# Method `texture`

MIN_SOURCE_PATCHES = 50  # with fewer intact patches to choose from, a fill repeats one motif
# Pixels; holes at the coarsest level are no deeper, so that patches reach their middle.
COARSEST_HOLE_DEPTH = 8
COARSEST_ITERATIONS = 8  # of matching and voting, at the level where the layout is decided
MIDDLE_ITERATIONS = 4  # at the levels between
FINEST_ITERATIONS = 2  # at full resolution
VOTE_SIGMA = 2.5  # pixels; wide enough for neighbouring patches to reach agreement
FINAL_VOTE_SIGMA = 0.4  # pixels; so narrow that only the seams between copies are blended
# The rest were best over brick, grass, gravel, cloth and books, for an error that is low at the right roughness.
ROUGHNESS_WEIGHT = 3.0  # of the roughness features, relative to the pixel values
CONFIDENCE_DECAY = 0.6  # factor per pixel of depth in a hole, at the coarsest level
CONTRAST_EXPONENT = 0.25  # the distance to a source patch is divided by this power of its variance
# Pixels; wider shading comes partly from the smooth fill, the more the worse the patches match.
SHADING_SIGMA = 3.0
SHADING_PER_MISMATCH = 1.3  # that fraction, per standard deviation of distance between matched patches
MAX_SHADING_FRACTION = 0.6  # its upper limit
DETAIL_SIGMA = 16.0  # pixels over which the finest detail in a hole is compared with that around it
MAX_DETAIL_GAIN = 1.3  # factor by which that detail is raised at most

# Detecting saturated peaks

BACKGROUND_MARGIN = 12  # pixels around a hole that give its background
MIN_PLATEAU_PIXELS = 4  # fewer at one value are chance, in an image whose known pixels have that value too
# Pixels; a mask that goes further beyond the clipped pixels is there to remove the object.
MAX_MASK_MARGIN = 4
MIN_RIM_HEIGHT = 0.05  # of the clip level above the background; a lower rim is no flank of a peak
SOFT_EDGE_RATIO = 0.12  # of the step next to a hole; a smaller step beyond it is the smoothed edge of paint
MIN_RISING_FRACTION = 0.85  # of the steps towards a hole that go up, if it is clearly a peak
MIN_RISE_SIGNIFICANCE = 4.0  # standard errors by which the steps towards all holes go up, in a clipped image
# RMS steps; in such an image, a rim no further below the clip level belongs to a clipped hole.
MAX_RIM_GAP = 4.0

# Extrapolating saturated peaks

BOX_COX_POWERS = (-1.0, -0.5, -0.25, 0.0, 0.5, 1.0)  # from wide wings through a Gaussian (0) to a dome
PEAK_KERNEL_LENGTHS = (1.0, 3.0)  # of the kriging kernel, in depths of the hole
# Of the departure from a paraboloid, over the noise variance.
DEPARTURE_VARIANCES = np.geomspace(1e-1, 1e6, 6)
MIN_FLANK_HEIGHT = 0.08  # of the clip level; lower pixels say more of the background than of the peak
MAX_FLANK_POINTS = 120  # bounds the work for one peak
MAX_PEAK_HEIGHT = 30.0  # times the clip level; negative powers have no bound of their own
MAX_INDEPENDENT_POINTS = 20  # no real peak is of these families, so its flanks count as no more observations
SHRINKAGE_DEVIATION = 0.5  # a log height this uncertain is halved, since the top may well be flat
# Of the height above the clip level: the error for a top whose shape the flanks do not show.
SHAPE_ERROR = 0.03
MIN_MODEL_WEIGHT = 1e-3  # a model of less posterior weight is not worth evaluating

# Tiles

TILE_HALOS = {2: 96, 3: 16}  # pixels, by the number of axes; multiples of REGION_BLOCK
COARSE_FILL_DEPTH = 0.3  # of the halo; pixels further from a known one come from the coarse fill
