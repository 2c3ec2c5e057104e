"""Tolerances with which the headers and angle lists of CT scanners are read."""

# Angles
ENCODER_JITTER = 0.02  # of the usual step; the stage rests where the angle moves less
MAX_RADIAN_LIKE_SPAN = 7  # a typed span of less may be up to a turn in radians
ANGULAR_STEP_TOLERANCE = 0.02  # fraction by which a Nikon list's step may differ from the header's
MIN_ANGULAR_RANGE = 0.5  # degrees; with less, a Zeiss file is a series of radiographs

# Geometry
SQUARE_PIXEL_TOLERANCE = 0.01  # fraction by which a detector pixel's height may differ from its width
MAX_CENTRAL_RAY_OFFSET = (
    1  # degrees from the detector's middle; further off, it matters from which edge rows count
)
MAX_IGNORED_TILT = 0.5  # degrees by which a Nikon axis may lean along the beam without a warning
MIN_LAMINOGRAPHY_TILT = 5  # degrees of that lean, above which the scan is refused
MIN_PARALLEL_DISTANCE = 10_000  # mm to the source, from which on a SkyScan log means a parallel beam
DISTANCE_TOLERANCE = 0.005  # of their distances, by which a Zeiss source and detector may move

# Intensity
SATURATION_LEVEL = 0.99  # of full scale
AIR_LEVEL_TOLERANCE = (
    0.02  # fraction by which the air in a SkyScan projection may differ from the stated level
)
MIN_AIR_LEVEL = 0.75  # of that level; darker ends of the detector are taken to show the object, and no air
EXPOSURE_TOLERANCE = 0.01  # fraction by which two exposure times may differ
