"""Tuned constants of smoothing, background subtraction, bias-field correction and resampling."""

# Penalized splines
MIN_PENALTY = 0.001  # the lower end of the search for the penalty weight
MAX_DAMPING = 1e3  # the search ends at the weight that divides even the smoothest basis function by this
MIN_KNOWN_FOR_GCV = 0.98  # fraction of the pixels; above it, filled-in values hardly sway the GCV score
MALLOWS_BELOW_PENALTY = 0.02  # a smaller weight from GCV is checked against Mallows's risk estimate
NOISELESS_ERROR = 1e-4  # cross-validation error, relative to the largest distance from the fitted plane
MIN_OUTLIER_SCALE = 1e-3  # of the image's range; smaller residuals are no outliers, however clean the rest
BACKGROUND_PENALTY = 100  # from this weight on, a robust fit is taken to be for a background

# Spline fields: the fit to the image's gradients, and the choice of the smoothing width
GRADIENT_ITERATIONS = 6  # of reweighted least squares
EARLY_GRADIENT_ITERATIONS = 2  # in these, the field's own steep parts are still in the residual
EDGE_THRESHOLD = 4.0  # times the median difference between neighbours; larger ones get no weight
EDGE_WINDOW = 25  # grid points, over which the mean gradient is taken that an edge must stand out from
GRADIENT_BLOCKS = 10  # along an axis; gradients are scaled to the rise over one, and held out by block
FOLDS = 5  # of the cross-validation
SMOOTHING_WIDTHS = (0.3, 0.1, 0.05, 0.03, 0.018, 0.011, 0.007, 0.004)  # candidates, as fractions of the image

# Background: subsampling and noise
COARSE_GRID_POINTS = 70_000  # at most
FINE_GRID_POINTS = 300_000  # at most, where objects or gaps are too small for the coarse grid
MIN_STEPS_PER_RADIUS = 6  # of the coarse grid, for it to resolve the objects
BACKGROUND_SPLINES = {1: (8, 64), 2: (14, 22), 3: (6, 8)}  # fewest and most per axis, by the number of axes
MIN_CONTRAST_TO_NOISE = 40.0  # the image's range over its noise; below it, the image is blurred first
MAX_GRID_NOISE_RATIO = 2.5  # times the noise between pixels; more between grid points is objects, not noise
MIN_NOISE = 1e-6  # of the normalized image

# Background: polarity and radius of the objects
DARK_POLARITY = -0.05  # objects are dark below this polarity score; in a tie they are bright
DECISIVE_POLARITY = 0.15  # magnitude of a score that a look at full resolution would not overturn
INITIAL_RADIUS = 0.3  # of the image's width
ACCEPTED_UNCERTAINTY = 0.03  # of the objects' height; from here on a smaller radius is tried

# Background: segmentation and fit
BACKGROUND_ITERATIONS = 8  # of segmenting and fitting
OBJECT_SNR = 3.0  # an object's height over the noise
CERTAIN_OBJECT_SNR = 10.0  # the same, for a height that no tail of the noise reaches
NOISE_FLOOR = 0.001  # of the typical object's height: the least noise that is assumed
OBJECT_EDGE_LEVEL = 0.15  # of the typical object's height, at which an object ends
MAX_RIM_DILATIONS = 6  # grid points by which the objects are grown to take in their rims
MIN_BACKGROUND_FRACTION = 0.12  # of the known points, which that growth must leave
MAX_LOW_OUTLIER_FRACTION = 0.15  # of the points, that may lie far below the background
LOW_OUTLIER_SPREADS = 3.0  # how far below, in spreads of the background's residual
SENSITIVITY_WIDTH_FACTORS = (0.6, 1.7)  # of the softer and the stiffer fit that give the uncertainty

# Background: diagnostics and fallback
MAX_OBJECT_COVERAGE = 0.8  # of the image; the background between such objects is mostly a guess
MAX_BACKGROUND_UNCERTAINTY = 0.06  # of the objects' height; more gets a warning
MAX_COVERAGE_BY_CHANCE = 0.05  # the fraction of an image of pure noise that may be marked as objects
MAX_RELATIVE_RADIUS = 0.5  # of the image's width; such an object leaves no background on either side
TREND_FUNCTIONS = 8  # per axis, of the fit that is subtracted from an image without objects

# Bias field: the foreground
# Of the bright pixels' intensity; the next is taken while one cuts through the object.
DARK_THRESHOLDS = (0.1, 0.05, 0.025)
MAX_FRACTION_AT_THRESHOLD = 0.015  # of the pixels; with more within a fifth of a threshold, it does cut
MAX_LOG_JUMP = 0.4  # mean difference of neighbouring logarithms; the magnitude of pure noise has 0.7

# Bias field: the fit. The penalty weights are relative to the entropy, and were set on an MRI of a head.
BIAS_GRID_POINTS = 60_000  # at most
BIAS_SPLINES = {1: 16, 2: 10, 3: 7}  # along the longest axis, by the number of axes
INITIAL_BIAS_WIDTH = 0.1  # of the image: the smoothing width of the first fit
SLOPE_WEIGHT = 0.015  # of first differences; it is divided by the field's amplitude
CURVATURE_WEIGHT = 5e-4  # of second differences
THIRD_ORDER_WEIGHT_2D = 2e-5  # of third differences; higher than in 3D, as a lesion takes up more of a plane
THIRD_ORDER_WEIGHT_3D = 3e-6
MIN_BIAS_AMPLITUDE = 0.02  # standard deviation of the field's logarithm
MILD_BIAS_AMPLITUDE = 0.1  # the same; above it, third differences are penalized less
GRADIENT_LOWPASS_WIDTH = 0.03  # of the image: the neighbourhood in which the entropy's gradient may cancel
HEAD_GRADIENT_ENERGY = 3.0  # of that low-pass-filtered gradient in an MRI of a head
# In log intensity; the last is used only if the histogram is still mostly blur.
HISTOGRAM_BANDWIDTHS = (0.03, 0.02, 0.01)
ENTROPY_GAIN_OF_ANATOMY = 0.008  # anatomy alone gives this much, so a field that gains less is dropped
ENTROPY_GAIN_OF_FIELD = 0.02  # only a true field gives this much, so it is kept in full

# Bias field: diagnostics
BROAD_FIELD_WIDTH = 0.11  # of the image: the smoothing width of a field that is surely no anatomy
MAX_BUMP = 0.08  # in log intensity, by which the field may exceed that broad one
MAX_LOWPASS_FRACTION = 0.11  # of the entropy gradient's energy; heads have up to 0.09

# Resampling
# With fewer than one pixel to spare in ten, a lone spot on a flat ground can pass for an enlargement, and would ring.
MIN_ENLARGEMENT = 1.1
ENLARGEMENT_TOLERANCE_ULPS = 16  # of the largest value, by which an enlarged image may be off its spline
LIMITER_PASSES = 2  # the limiter assumes the worst case, so a second pass finds room that the first left
VOXEL_SIZE_TOLERANCE = 0.01  # a voxel size that is missed by a larger fraction gets a warning
