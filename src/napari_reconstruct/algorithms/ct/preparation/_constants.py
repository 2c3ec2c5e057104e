"""The tuned constants of the preprocessing of raw CT scans, grouped by step."""

import numpy as np

# --- Blank views and beam drift (_open_beam.py)

BLOCKS_PER_VIEW = 32  # each detector row is averaged in this many blocks, against noise
BLANK_VIEW_ATTENUATION = np.log(5)  # a view with a fifth of the usual beam lacks the beam
BLANK_VIEW_CONTRAST = 0.15  # of the usual view's contrast; a view with less lacks the object
MAX_BEAM_DECAY = 0.35  # attenuation by which the beam may have fallen since the flat field
MIN_DRIFT = 0.002  # of the object's range; a smaller drift is left alone
AIR_TOLERANCE = 0.15  # of that range, by which air may read more than the clearest part of its row
MIN_KNOWN_BLOCKS = 0.25  # fraction of a view's blocks that must be known for it to count

# --- The open beam, shadows, and counts or attenuation (_open_beam.py, _signal_type.py)

SIGNAL_INCONSISTENCY_RATIO = 2.5  # how many times as inconsistent the rejected interpretation must be
MAX_MOMENT_INCONSISTENCY = 0.01  # of the part of the sinogram that changes with the angle
MAX_BEAM_UNEVENNESS = 0.05  # of the object's attenuation; more needs a flat field
SHADOW_LEVEL = 0.1  # of the beam; dimmer pixels at the detector's ends may lie in a shadow
AIR_LEVEL = 0.02  # of the highest attenuation; a detector end that reads less sees air
FULL_BEAM_LEVEL = 0.97  # of the highest counts, from which a pixel sees the whole beam
MIN_COUNTS = 20  # lower values may well be attenuation
MAX_DETECTOR_GAIN = 50  # counts per photon, as the variance over the mean shows them
MAX_TRANSMISSION = 1.05  # values up to 1, plus noise, may be fractions of the beam
MIN_SLAB_CORRELATION = 0.8  # of the views' levels with the path length through a tilted slab

# --- Ring artifact removal (_stripes.py)

STRIPE_RANK_BINS = 16  # intensity ranks at which each detector pixel's response is estimated
STRIPE_ANGULAR_PARTS = 12  # parts of the angular range, most of which must confirm a stripe
CONCENTRIC_ROW_REACH = 2  # rows on either side that are compared
# Detector pixels that a feature may lie off the axis, and still pass for a stripe.
MAX_CONCENTRIC_OFFSET = 3.5
# (width in detector pixels, correlation over it that stripes seldom reach).
SYMMETRY_THRESHOLDS = (3, 0.9), (10, 0.6), (25, 0.3)
# Of the object's attenuation; edges and corners leave less on a perfect detector.
MIN_CONCENTRIC_CONTRAST = 2e-3
# Correlation from which concentric features need no air or other rows to confirm them.
CERTAIN_SYMMETRY = 0.9

# --- Center finding in one sinogram (_center_of_rotation.py)

CENTROID_BIAS = 0.03  # detector pixels; what an error of the air's level adds to the centroid fit's error
SHARPNESS_MAX_COLUMNS = 160  # the sharpness search subsamples the detector to this many pixels
SHARPNESS_MAX_VIEWS = 90  # and the scan to this many views
SHARPNESS_MIN_PEAK = 1.25  # times the median sharpness; a lower peak is not trusted

# --- Center finding from opposing rays (_opposing_rays.py)

MAX_VIEW_PAIRS = 48  # pairs of opposite views that are matched
MAX_AVERAGED_VIEWS = 4  # neighboring views that are averaged, against noise
# Radians by which a scan may fall short of 180 degrees and still have its ends matched.
MAX_SEAM = np.radians(10.1)
MAX_INDEPENDENT_SAMPLES = 2000  # beyond this many, errors no longer average out
FINE_MATCH_SIGMA = 1.2  # detector pixels; the smoothing of the second, finer match
MIN_MATCH_SIGNIFICANCE = 5.0  # standard errors of Fisher's z; a weaker match may be chance

# --- The rotation axis from several rows (_rotation_axis.py)

MIN_CENTER_ERROR = 0.03  # detector pixels; no row's estimate is better
# Detector pixels from the middle row to the outermost; less is not worth correcting.
MIN_AXIS_MOVEMENT = 0.12
MAX_CENTER_ERROR = 0.35  # detector pixels of standard error; more gets a warning
# Detector pixels; what stripe removal leaves of concentric features can match a layer or two off.
MAX_DESTRIPING_SHIFT = 8
MAX_TILT_MISMATCH_RATIO = 1.2  # times the mismatch without tilt; beyond it, a moving center is a shear
CLOCKWISE_MISMATCH_RATIO = 0.85  # of the mismatch as given; below it, the angles count clockwise
TILT_MAX_VIEWS = 120  # about this many views are read for the tilt search
TILT_SEAM_VIEWS = 3  # views at each end of a 180-degree scan, where its only opposing rays are
TILT_MIN_COLUMNS = 48  # with fewer, the coarseness of the pixels passes for a tilt
TILT_SEARCH_STEP = 1.5  # rows at the detector's ends
# Radians from the source's plane, within which a cone's opposite rays coincide.
MAX_IN_PLANE_ANGLE = np.radians(1.5)
TILT_MIN_GAIN = 0.02  # fraction by which a tilt must lower the mismatch
TILT_MIN_SIGNIFICANCE = 4.0  # standard errors; a smaller gain may be chance
MAX_DETECTOR_TILT = np.radians(10)  # radians; no detector is mounted worse

# --- Zinger removal (_zingers.py)

ZINGER_MIN_DEPTH = 0.1  # in attenuation; a fainter one draws no streak
ZINGER_DETAIL_FACTOR = 2.0  # times what the object's own details change from view to view
ZINGER_MIN_SIGNIFICANCE = 4.0  # times the noise, beyond the brightest of ten neighbors

# --- Detecting beam hardening (_hardening.py)

HARDENING_COLUMNS = 128  # the test subsamples the detector to about this many pixels
HARDENING_VIEWS = 120  # and the scan to about this many views
CUPPING_SHELLS = 6  # depths below the object's surface at which its level is measured
MIN_CUPPING = 0.07  # fraction by which the level falls from the outermost shell to the innermost
MIN_SUM_VARIATION = 0.004  # standard deviation of the projections' sums, over their mean
MAX_HARDENING_RESIDUAL = 0.25  # fraction of either symptom that the correction may leave

# --- Cone beam or separate fans: the coarse models (_fans_or_cone.py)

BLOBS_ACROSS = 16  # Gaussians across the field of view
MODEL_MAX_VIEWS = 60  # views that the models are fitted to
MODEL_MAX_ROWS = 32  # rows are averaged down to this many
MODEL_DEPTHS = 9  # distances from the source between which the rays' climb is interpolated
MODEL_RIDGE = 1e-3  # of the normal matrix's mean diagonal
PRECONDITIONER_RIDGE = 0.1  # of the same
MODEL_ROUNDS = 4  # the cone's fit can stop after each, once it is clearly the better
MODEL_STEPS_PER_ROUND = 8  # iterations of LSQR

# --- Cone beam or separate fans: the choice. Set on simulated scans of a head and of balls, with full, short, offset
# and truncated views, and on two real cones.

MODEL_ERROR = 0.005  # a residual that the coarse models cannot tell from none
CONE_RESIDUAL_RATIO = 0.85  # the cone's residual over the fans', below which the cone is taken
FANS_RESIDUAL_RATIO = 1.2  # and above which fans are taken
LIKELY_FANS_RESIDUAL_RATIO = 1.05  # above which fans are taken with a warning
MAX_MODEL_DIFFERENCE = 0.03  # a difference between the models' projections that needs no warning
MIN_CONE_ROWS = 8  # where both fit, a thinner stack is more likely a few slices than a flat panel

# --- The rows that are examined (_estimate_corrections.py)

MAX_EXAMINED_ROWS = 7  # rows at even steps from which the corrections are chosen, besides the best
MIN_READ_ROWS = 5  # rows that may be read however large they are
MAX_READ_BYTES = 96 * 2**20  # limits the rows that are read beyond those

# --- Phase retrieval (_corrected.py)

PAGANIN_REACH = 7  # filter lengths, beyond which it has a thousandth of its weight
