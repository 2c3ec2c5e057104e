"""Thresholds of the heuristics that fill in what a file does not state, grouped by the step that uses them."""

import math

# The unit of angles (_angle_unit.py)
MAX_RADIAN_SPAN = 4.1 * math.pi  # a little over two turns; a smaller span is usually radians
MAX_CERTAIN_DEGREE_SPAN = 1080  # three turns; a larger span with irregular steps is only a guess at degrees
MIN_STEPS_PER_TURN = 7  # a step that fills a turn in so few projections is no step of a scan
TURN_CLOSURE_TOLERANCE = 2e-3  # steps; the rounding of stored angles may leave a turn open by this much
HALF_TURN_TOLERANCE = 0.6  # steps; lets whole half turns be stored with or without their end point
GOLDEN_STEP_TOLERANCE = 1e-4  # relative difference from a golden-angle step

# Numbered files in a folder (_folder.py)
MIN_EQUAL_STEP_FRACTION = 0.6  # of the steps between file numbers, for those to be a counter
MAX_COUNTER_SPARSITY = 10  # the numbers' range in steps, over the files; sparser numbers are no counter

# Mask images (_mask_polarity.py)
FRINGE_WIDTH = 8  # pixels; as far as JPEG's blocks spread an edge
MIN_FRINGE_FRACTION = 0.99  # of the dim pixels, that lie next to the bright region if they are its fringe
MIN_BLACK_FRACTION = 0.02  # of the pixels, that the colours of a mask leave black
MIN_COLOUR_FLATNESS = 0.5  # fraction of pixels equal to their neighbour: painted regions repeat their value
MIN_LABEL_FLATNESS = 0.75  # the same fraction, above which dim pixels are labels and not shading

# The peak at k = 0 (_kspace_sources.py). Heights are the peak's magnitude over the median of the outer samples.
MIN_PEAK_HEIGHT = (
    5  # an edge in the object gives 10 or more on 16 samples; the strongest coil seldom reaches 4
)
MIN_PEAK_OVER_QUARTILE = (
    8  # largest magnitude over the upper quartile; samples reach it, positions and noise do not
)
MAX_NEIGHBOUR_CORRELATION = 0.9  # of adjacent samples; above it, the peak is an image of a smooth spot
MAX_SPIKES = 4  # narrow maxima that are removed in search of the central peak

# The axes of Cartesian k-space (_kspace_grid.py)
CENTRAL_BLOCK_SIZE = 24  # samples across the block round the peak, which is enough to recognise coils
MIN_COIL_PEAK_VARIATION = 0.02  # deviation over mean of the entries' peaks; spokes all measure the same k = 0
FAINT_PEAK_HEIGHT = 1.5  # from this height on, a frame axis may belong to the grid
CLEAR_PEAK_HEIGHT = 10  # below this height, a third axis of the grid may hold coils
MIN_SPOKES = 8  # entries of an axis that is tested for being the spokes of a stack of stars
MIN_SPOKE_VARIATION = 0.05  # deviation over mean between spokes, along their readout
MAX_SPOKE_VARIATION_RATIO = 0.2  # that variation along the stack over the one along the readout
PARTIAL_FOURIER_OFFSET = 1 / 16  # of the axis; a phase ramp shifts the peak far less from the middle
# Correlation of adjacent samples, below which the object lies in the image's corners
MAX_SHIFTED_CORRELATION = -0.1  # along every axis
MAX_UNCENTERED_CORRELATION = 0.05  # on average; more lenient, for k-space whose peak was in the corners too

# The coil axis (_kspace_axes.py)
MIN_COMMON_SAMPLING = (
    0.8  # of the measured positions, that all entries have if they are coils, which are sampled alike
)
MIN_IMAGE_SAMPLES = 16  # that make a low-resolution image
MAX_IMAGE_SAMPLES = 3000  # that are used for one, to bound the time
MAX_COMPARED_ENTRIES = 8  # of an axis, whose images are compared
MIN_ENTRY_STRENGTH = 0.2  # of the strongest entry's peak; weaker ones show little but noise
MIN_FULL_SAMPLING = (
    0.9  # of a grid's positions, that must be measured for undersampling not to spoil the images
)
KSPACE_RADIUS_2D = 11  # grid steps; the low-resolution images then have 484 pixels
KSPACE_RADIUS_3D = 5  # grid steps; they then have 1,000 voxels
PEAK_WIDTH_STEPS = 1.5  # grid steps that the peak's half width is taken to be, where the unit is unknown
IMAGE_RIDGE = 0.003  # Tikhonov weight over the number of pixels; keeps undersampling from blowing up
# Limits on the differences between two such images, each of which runs from 0 to 1
SAME_PHASE = 0.01  # in phase, as frames of one coil have it
ZERO_PHASE = 0.002  # in phase, as real-valued images have it
PROPORTIONAL = 0.005  # after fitting one complex factor: the images are multiples of each other
SAME_MAGNITUDE = 0.01  # in magnitude: they are one picture
COIL_SHADING = 0.1  # in magnitude, from which on they are shaded as coils shade them
MAX_FRAME_DIFFERENCE = 0.2  # in magnitude, from which on they are too unlike for frames
MAX_POLYNOMIAL_RESIDUAL = (
    0.15  # of the difference in magnitude, that polynomial sensitivities leave between coils
)

# Sensitivity maps (_kspace_companions.py)
MAX_MAP_CURVATURE = (
    0.03  # second differences of the root sum of squares over its norm; more shows an object's edges
)
MAX_MAP_ROUGHNESS = 0.3  # relative step between pixels; sensitivities change slowly, and noise does not

# Trajectories and density weights (_kspace_pairing.py, _kspace_search.py)
MAX_PEAK_RADIUS = 0.4  # of the median |k|, within which the largest samples lie along their own trajectory
CENTER_RADIUS = 0.1  # of the largest |k|, within which a readout crosses the center of k-space
MAX_TRAJECTORY_CURVATURE = 0.1  # median second difference over the standard deviation; white noise has 1.65
MAX_TRAJECTORY_EXTENT = (
    2.5  # standard deviations; an evenly filled disc ends at 2, and normal noise goes further
)
MAX_CENTRAL_WEIGHT = 0.5  # of the median weight; density compensation is small at k = 0

# What a scanner's header leaves open (_kspace_readouts.py)
ECHO_PROBES = 32  # readouts in which the echo is sought
MAX_GRADIENT_DELAY = 4  # samples; an echo may lie this far off by the gradients' delay alone
EDGE_TOLERANCE = (
    0.06  # log ratio, by which a trajectory may end off the edge of k-space that its unit implies
)
HEADER_ROUNDING = 0.02  # fraction by which two pixel sizes or fields of view may differ through rounding
MIN_CIRCULAR_ASPECT = 0.75  # extent along ky over that along kx, from which on a trajectory fills a disc

# Scans of no known layout (_scan_search.py)
MIN_MONOTONIC_RATIO = 8  # steps forward for each one back, in a list that runs steadily
MAX_UNNAMED_ANGLE_SPAN = 730  # a little over two turns in degrees
MIN_ROTATION_SPAN = 0.005  # of the widest list's span; an angle that moves less belongs to another motor
SAME_ANGLE_TOLERANCE = (
    0.9  # steps; a stage's demanded, least, mean and greatest angles differ by less than one
)
MIN_SINOGRAM_SIDE = 4  # entries along the second longest axis of an array that is not named as projections
DRIFT_PROBES = 9  # projections in which the drift is measured
MIN_DRIFT_RATIO = 4  # times less drift, for the values to decide the order of the axes
MIN_FLAT_OVER_MEAN = 1.02  # a flat field's mean over a projection's mean: it is brighter on the whole
MAX_FLAT_OVER_PEAK = 2  # and over the projection's maximum: it is about as bright as air
MAX_DARK_OVER_MEAN = 0.3  # a dark field's mean over a projection's mean: it is far darker on the whole
MAX_DARK_OVER_MINIMUM = 1.2  # and over the projection's minimum: it is hardly above the darkest ray
