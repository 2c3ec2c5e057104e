"""The tuned constants of CT reconstruction and of its checks, grouped by step."""

import math

import numpy as np

# --- Warnings about what a scan does not measure (_diagnostics.py)

# The detector's shorter side of the axis over its longer one; below it, the detector is offset.
OFFSET_DETECTOR_RATIO = 0.6
MAX_DEAD_BAND = 0.04  # fraction of the detector; a wider band without rays gets a warning
# With fewer per pixel of the width, FBP's streaks are as strong as the object.
MIN_FBP_VIEWS_PER_PIXEL = 0.12

# --- The consistency check on a coarse grid (_geometry_checks.py)

COARSE_COLUMNS = 36  # coarse detector pixels across the field of view
COARSE_VIEWS = 72  # views that are fitted at most
COARSE_BLUR = 0.9  # coarse detector pixels; the standard deviation of the blur along the detector
COARSE_FIELD_FACTOR = 1.1  # the grid's width over that of the rays
COARSE_FIELD_FACTOR_TRUNCATED = 2.0  # the same for truncated projections
COARSE_ITERATIONS = 25  # of one least-squares fit
MAX_HIDDEN_NOISE = 1.7  # times the noise that differences of neighboring detector pixels show
COARSE_RAYS_PER_PIXEL = 8  # for a list of lines, which sets the coarse grid's size
COARSE_MAX_RAYS = 4000  # lines that are sampled from such a list
COARSE_MIN_COLUMNS = 16  # a scan with fewer detector pixels is not checked
COARSE_MIN_VIEWS = 4  # nor is one with fewer views

# --- The search for a geometry error (_geometry_checks.py)

NEAR_HALF_TURN = 170  # degrees; a shorter scan fits whatever its angles are
MIN_REPORTED_RANGE = NEAR_HALF_TURN + 8  # degrees, beyond which an angular range that fits is worth naming
RANGE_ROUNDING = 0.025  # a range within this fraction of 180 or 360 degrees is rounded to that
# Relative changes of the angular range; a search starts from the best.
RANGE_STRETCHES = (0.0, 0.06, 0.12, 0.2, 0.3, 0.5, -0.1, -0.25)
MIN_CENTER_SHIFT = 0.75  # detector or image pixels; a smaller error of the center is not named
MIN_RANGE_ERROR = 2.5  # degrees; nor is a smaller error of the angular range
MIN_FAN_ANGLE_ERROR = 0.02  # radians at the fan's edge; nor is a smaller error of the fan angle

# --- Iterative fits and their cross-validation (_slice.py)

# Radians across the grid; it keeps 1 / frequency finite for the constant image. This and the next only shape the
# preconditioner, whose level `estimate_bound` measures.
PRECONDITIONER_MIN_FREQUENCY = 2.4
PRECONDITIONER_FLOOR = 3  # times the grid's width, since sparse lines do not average out at high frequencies
MIN_HOLD_OUT_GROUPS = 16  # with fewer, a tenth of them is too coarse a fraction
MAX_VALIDATION_RAYS = 20_000  # beyond this many, a smaller fraction is held out
MAX_TRAINING_RAYS = 150_000  # a search fits at most this many, unless the image is large
SAMPLED_RAYS = 20_000  # enough for any statistic of the rays

# --- The default grid (_ray_statistics.py)

# For a list of lines: (up to so many lines, so many pixels across).
DEFAULT_GRID_WIDTHS = ((200, 64), (1500, 128), (60_000, 256), (math.inf, 512))
OBJECT_LEVEL = 0.1  # of the peak; rays that read more show the object
MAX_MASS_OUTSIDE_GRID = 1e-3  # of the sum of all values; with more, the grid gets a margin
MARGIN_FACTOR = 1.05  # times the offset of the last ray that shows the object

# --- Background, truncation and counts, from the outermost rays (_ray_statistics.py)

# Rays in a ring, or views or columns of a sinogram, from which anything is concluded.
MIN_STATISTIC_SAMPLES = 8
OUTER_RING_START = 0.95  # of the largest offset
INNER_RING_START = 0.88  # of the largest offset; it ends where the outer ring starts
EDGE_MIN_SIGNIFICANCE = 4  # standard errors of the outer ring's level
OPEN_BEAM_LEVEL = 0.7  # of the peak; counts are at about their highest where rays miss the object
MAX_MEAN_COUNTS = 0.97  # of the outer ring's level; an object takes the mean of counts below this
NEGLIGIBLE_LEVEL = 0.003  # as a step between the rings, of their level; as a background, of the peak
MAX_AIR_SCATTER = 0.1  # of the object's height; a ring that scatters more is not taken for air
TRUNCATION_LEVEL = 0.03  # of the peak; a ring that reads more, and is no background, crosses the object

# --- Tilted slabs and transposed sinograms (_ray_statistics.py)

# Radians; ranges over which the path through a slab changes, yet stays finite.
SLAB_ANGULAR_RANGE = (np.pi / 3, 0.9 * np.pi)
SLAB_MIN_VARIATION = 0.02  # of the views' level; if they differ by less, they show no slab
SLAB_CORRELATION = 0.97  # from this correlation on, a slab explains why the views differ
# Fraction of the sinogram that must be known, since holes are filled with its mean.
TRANSPOSE_MIN_KNOWN = 0.98
TRANSPOSE_END_OFFSET = 0.5  # standard deviations by which a profile's two ends lie to one side of its mean
TRANSPOSE_SPREAD_RATIO = 0.1  # the spread of the true views' means, over that of the detector pixels' means

# --- Whether a scan suits filtered backprojection, and its window (_fbp_slice.py)

# How much noisier rays through the object may be than the outermost, for their fewer photons.
INTERIOR_NOISE_RATIO = 4.0
EXTERIOR_GRID_SIZE = 24  # coarse pixels across twice the field of view, for what lies outside the image
# Fraction of the rays that must be known for interpolation to stand in for the others.
FBP_MIN_KNOWN_IF_FILLED = 0.95
FBP_MAX_HOLE_DEPTH = 3  # rays from a missing one to the nearest known one
FBP_MIN_KNOWN = 0.8  # fraction of the rays in the views that are present, for a scan to count as complete
FBP_MAX_ANGULAR_GAP = 6  # between views, in steps of a scan that has just enough of them
SHEPP_LOGAN_NOISE = 0.05  # the image's noise over its level, from which this window is taken
HANN_NOISE = 0.2  # the same for the Hann window

# --- The automatic choice of method (_method_choice.py)

TV_SEARCH_SECONDS = 4.5e-7  # for each ray and each pixel of the width, on two cores
TV_FIT_SECONDS = 2e-7  # the same for the final fit
LOW_NOISE = 0.03  # FBP's noise over the image's level
HIGH_NOISE = 0.1  # the same; between the two, a prior gains a few dB
MIN_PATCH_PRIOR_RAYS = 1000  # fewer show no texture to learn from

# --- The uncertainty of truncated projections (_stack.py)

# (level, rise towards the rim), of the outermost rays' value over their offset, as on textured objects.
TRUNCATION_ERROR = 0.035, 0.06

# --- Which detector rows show the object (geometry/_projections.py)

STRENGTH_VIEWS = 6  # views from which each row's signal is measured
OVERVIEW_VIEWS = 90  # about this many views make an overview of the scan
OVERVIEW_VALUES = 2**23  # rows are skipped to keep it to this many values
FAINT_ROW_LEVEL = 0.05  # of the signal of the stronger rows; a row with less is about empty
CLEAR_ROW_LEVEL = 0.3  # of the same; a row with as much shows the object clearly

# --- Refusing a plainly wrong geometry (geometry/_grid.py)

MAX_BYTES_IF_IMPLAUSIBLE = 256 * 2**20  # smaller work goes ahead with a warning

# --- The patch prior's warning and photon weights (methods/_patch.py)

TEXTURE_BLUR = 3.0  # pixels; the blur that takes the fine detail out of the image
MAX_UNCONFIRMED_TEXTURE = 0.5  # fraction of the detail's power that held-out rays may leave unconfirmed
# Times the training error; a smaller error is noise, which blurs and invents nothing.
TEXTURE_MIN_ERROR = 2.0
PHOTON_WEIGHT_BINS = 8  # levels of attenuation at which the residual's variance is measured
PHOTON_WEIGHT_MIN_RAYS = 400  # with fewer rays through the object, none is weighted
# Below 1, since the rays with the most photons still have the error of the pixel grid.
PHOTON_WEIGHT_EXPONENT = 0.75
# Of the log variance from the thinnest path to the thickest; this much may be chance.
MIN_VARIANCE_GROWTH = 0.3
MAX_VARIANCE_GROWTH = 6.0  # of the same

# --- The kernel method (methods/_kernel.py)

KERNEL_GIVE_UP_RATIO = 1.1  # times the baseline's error; the other parameters gain less than that
DENSE_SOLVER_DEFAULT_LINES = 2500  # up to this many lines, auto takes the dense solver
DENSE_SOLVER_MAX_LINES = 8000  # beyond this many, it is refused
# The epsilon to start from, over the square root of the number of lines.
INITIAL_EPSILON = {"multiscale": 1.0, "gaussian": 0.45, "inverse_multiquadric": 0.8, "compact": 0.12}

# --- The cone's geometry (cone/_cone_geometry.py)

# Of the source's distance from the axis; nothing that is scanned comes closer to it.
MIN_SOURCE_DISTANCE = 0.1

# --- FDK's redundancy weights (cone/_fdk.py)

FDK_OFFSET_THRESHOLD = 0.02  # of the detector's width; the axis of a centered scan lies closer to its middle
SHORT_SCAN_TAPER = np.radians(30)  # radians over which the weights fade towards the ends of a short scan

# --- Cone-beam volumes (cone/_volume.py)

SLAB_OVERLAP = 3  # slices that a fit takes beyond its slab, so that the prior leaves no seam
# Of the detector; with its center farther off, the volume grows to hold all that it sees.
VOLUME_OFFSET_THRESHOLD = 0.1

# --- Choosing and checking a cone beam's options (cone/_reconstruct.py)

CONE_SEARCH_SLICES = 12  # slices in the band that is cross-validated
# Times the penalty weight that predicts best, since rays average away the grain of single voxels.
CONE_WEIGHT_FACTOR = 1.5
CONE_RAY_SECONDS = 1.1e-9  # for an iteration of tv on two cores, for each ray in each plane
CONE_VOXEL_SECONDS = 3e-8  # the same for each voxel
CONE_SEARCH_ITERATIONS = 300  # of a search, for the estimate of its time
CONE_FIT_ITERATIONS = 70  # the same for the final fit
PATCH_PIXELS_PER_VOXEL = 2.0  # what a voxel costs the patch prior, in pixels
# Radians from the plane of the source; beyond it, FDK reads a small ball over 2% too low.
MAX_CONE_ANGLE = np.radians(12)
SHORT_SCAN_TOLERANCE = 5  # degrees that a short scan may lack without much harm
REVERSED_MISMATCH_RATIO = 0.5  # of the mismatch as given; below it, the direction of rotation seems wrong
MAX_MISSING_IN_ROW = 0.2  # fraction of a detector row's rays; a row that lacks more counts as missing
MIN_MISSING_ROWS = 3  # a band of this many missing rows gets a warning
