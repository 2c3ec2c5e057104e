"""Tolerances with which a scanner's readouts are assembled into k-space."""

# Slice geometry (_frames.py)
POSITION_TOLERANCE = 0.05  # mm, within which two slice positions are the same
DIRECTION_TOLERANCE = 2e-3  # of a direction cosine, within which two orientations are the same
ORTHONORMALITY_TOLERANCE = 0.01  # of the dot products of the readout, phase and slice directions

# Stored trajectories (_sampling.py)
CARTESIAN_PROBES = 64  # readouts whose stored positions are compared with their counters
CARTESIAN_TOLERANCE = 1e-4  # of the largest |k|, by which rounding may move stored positions off a grid
THIRD_COLUMN_PROBES = 256  # readouts from which a third column is recognised as kz or as weights

# Readout oversampling (_sampling.py). Lengths are a readout's over the header's.
READOUT_LENGTH_TOLERANCE = 0.1  # by which the length may differ from 1 without meaning oversampling
MIN_OVERSAMPLED_LENGTH = 1.5  # nearer to twice than to once
MAX_HALVED_LENGTH = 0.6  # about half, as after the removal of oversampling
MIN_ENCODED_FOV = 0.95  # the encoded field of view over the output's; less is more than rounding

# Calibration lines against the imaging lines at the same positions (_readouts.py)
REFERENCE_PROBES = 64  # pairs of lines that are compared
REFERENCE_TOLERANCE = 0.05  # of the signal's amplitude, by which lines of one scan may differ
MAX_REFERENCE_POWER_RATIO = 1.5  # between their total powers, if they are of one scan

# Siemens' protocol (_twix.py)
MIN_IMPLIED_OVERSAMPLING = 1.05  # lines over those needed; their count is rounded to suit the acceleration
