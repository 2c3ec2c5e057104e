"""Tuned constants of denoising, grouped by step. docs/methods.md describes the steps under "Denoising"."""

# Sampling the image for the noise estimate

MAX_SAMPLED_PIXELS = 1_200_000  # a larger image is sampled, to bound time and memory
SAMPLE_COUNT = 36  # boxes spread over such an image
OUTLIER_FACTOR = 1e5  # times the noise; values further from the median would drown it in single precision

# Excluding constant regions (padding, saturation, cut-out backgrounds)

# Of the pixels; with fewer outside constant regions, the image is a noiseless drawing.
MIN_NOISY_FRACTION = 0.002
MAX_DRAWING_VALUES = 3  # distinct values outside the constant regions, up to which it is a drawing too
# Isolated pixels per constant one, above which the latter merely caught no photon.
MIN_SINGLE_COUNT_RATIO = 0.002
MIN_PADDING_FRACTION = 0.02  # of the image; a constant value this common is padding wherever it occurs

# Reading the noise from the DCT of small blocks

MAX_BLOCK_PIXELS = 1_500_000  # in all blocks together; decides whether blocks overlap
MIN_BLOCKS = 40  # free of NaN; with fewer, smaller blocks are used
FLAT_FRACTION = 0.15  # of the blocks: the flattest, in which the noise is read
MIN_FLAT_BLOCKS = 24  # that fraction is raised to give this many
FINE_BAND_START = 0.58  # fraction of the DCT coefficients, by frequency, above which the noise is read
FINE_BAND_START_WITH_TEXTURE = 0.85  # the same where texture reaches higher frequencies

# Poisson-Gaussian model: variance against intensity

INTENSITY_BINS = 8  # of equal count, and as many of equal width
MIN_VARIANCE_FRACTION = 0.1  # of the darkest bin's variance; the fitted line is not followed below it
BIN_ERROR_FLOOR = 0.03  # relative error of any bin's variance, beside its sampling error
# Further error for each multiple by which its coarse power exceeds its fine power.
BIN_ERROR_PER_TEXTURE = 0.04
MIN_CHI_SQUARED_DROP = 20.0  # that a gain must achieve over a constant variance
MIN_VARIANCE_RATIO = 1.3  # between the brightest and the darkest bin; a smaller gain is not worth modelling

# Inverse Anscombe transform: how the square root's bias sets in

BIAS_ONSET_BY_SIGNAL = 0.8  # rate per unit of stabilised signal
BIAS_ONSET_BY_READ_NOISE = 0.6  # rate per unit of stabilised read noise

# Power spectrum of correlated noise

POWER_FLOOR = 0.01  # of the spectrum's peak; whitening below it would amplify rounding errors and ring
MIN_BLOCKS_FOR_SPECTRUM = 150  # with fewer, the noise is taken as white
# Of neighbouring pixels, and about the slope of the log power that it gives; less is white.
MIN_CORRELATION = 0.13
MAX_CORRELATION = 0.85  # of neighbouring pixels; a smoother random field is taken for texture
FLATTEST_QUANTILES = (0, 0.15)  # of the blocks' activity, between which the spectrum is measured
NEXT_FLATTEST_QUANTILES = (0.15, 0.4)  # the blocks that it is compared with
MIN_STATIONARITY = 0.8  # power in the flattest blocks over that in the next; noise gives 1, and texture less
TEXTURE_EXCESS = 0.15  # in log power; what lies further above the fitted spectrum counts as texture
EDGE_POWER_RATIO = 8.0  # power of the most active blocks over the median; a random field stays below it

# Warnings on the noise

REGIONS_PER_SIDE = 4  # of the grid of regions whose noise is compared
# Factor between a region's variance and the model's, above which the region deviates.
NONSTATIONARY_RATIO = 2.0
NONSTATIONARY_FRACTION = 0.12  # of the regions; this many must deviate for a warning
MAX_NOISE_MISMATCH = 1.5  # factor by which a given standard deviation may differ from the measured one

# Channels

MIN_RELATIVE_NOISE = 1e-7  # of the value range; weaker noise is lost in single precision, and is left in
MIN_CHANNEL_CORRELATION = 0.8  # of their detail, from which channels are filtered jointly, as colours are
MAX_COMPONENT_NOISE_RATIO = 1.25  # between principal components; above it, each is scaled by its own noise

# LIChI iterations

ITERATIONS = 6  # after the pilot pass
GROUP_SIZE = 48  # similar patches in a group
PILOT_GROUP_SIZE = 16  # the same in the pilot pass
INITIAL_NOISE_FRACTION = 0.75  # of the noise that is left in; it falls linearly from here to 0
PILOT_VARIANCE = 1.25  # in noise variances; with the ridge below, it lets the noisy image be its own pilot
PILOT_RIDGE = 0.2  # factor on the ridge in the pilot pass
VARIANCE_MARGIN = 1.15  # factor on the variance, since a pilot still holds some noise
GUIDE_NOISE_FRACTION = 0.8  # of the remaining noise; groups matched on the estimate alone repeat its errors
REMAINING_NOISE_WINDOW = 31  # pixels over which the remaining noise is measured
MIN_PLANE_CORRELATION = 0.35  # of the detail in adjacent planes, above which patches span them

# Returning signal from the residual

SPOT_WIDTHS = (1.5, 3.0)  # pixels; sigmas of the Gaussians that detect isolated spots
SPOT_THRESHOLD = 3.7  # standard deviations; chance rarely gives a stronger spot
LOCAL_MEAN_WIDTH = 8.0  # pixels; the scale above which the local brightness is preserved

# Axes and tiles

THICK_SLICE_RATIO = 2.0  # coarsest over finest voxel spacing, from which slices count as thick
# Pixels, by the number of axes. A pixel further off changes a result by far less than the noise that remains.
TILE_HALOS = {1: (48,), 2: (48, 48), 3: (6, 12, 12), 4: (2, 4, 12, 12)}
