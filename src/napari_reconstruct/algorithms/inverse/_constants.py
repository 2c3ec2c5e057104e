"""The tuned constants of what all reconstructions share: cross-validation, the priors and the consistency check.

A comment gives the unit and the reason, and the data that a value was set on where that is known.
"""

# --- The consistency check. Residuals are fractions of the signal, beyond the noise.

# The solver and the coarse pixels leave less than this.
SUSPICIOUS_FIT = 0.015
# Real scanners, with their drift and beam hardening, leave less than this.
POOR_FIT = 0.15
# The factor within which the noise is known.
NOISE_MARGIN = 1.1
# The fraction of the residual that a hypothesis about the geometry may leave, and still be named.
CONVINCING_HYPOTHESIS = 0.5
# The largest cross-validation error, over the data's spread. Where the noise is unknown, it is part of the error.
MAX_PREDICTION_ERROR = 0.3
MAX_PREDICTION_ERROR_WITH_NOISE = 0.6
# The fraction of the cross-validation error that is left without wrong constraints. True ones lower the error.
CONTRADICTED_CONSTRAINTS = 0.7

# --- The check of a stack

# The least signal of an item, over that of the strongest, so that a slice of air is no poor fit.
FAINTEST_ITEM = 0.3
# The most noise of an item, over the median. More is taken for damage.
NOISIEST_ITEM = 5
# The residual of an item, over that of the first, from which its cause is sought anew.
WORSE_THAN_FIRST = 1.5

# --- Effort. Times are seconds on two cores.

TIME_BUDGET = 90.0
# The patch filter, for each pixel.
PATCH_SEARCH_SECONDS = 2.5e-5
PATCH_FIT_SECONDS = 7e-6

# --- Total variation

# The fraction of the cross-validation error that allowing negative values must save.
NEGATIVE_VALUES_GAIN = 0.1

# --- Plug-and-play ADMM

ADMM_ROUNDS = 20
ADMM_TRIAL_ROUNDS = 16
# The noise that the denoiser assumes in the first and the last round, as fractions of the image's peak.
FIRST_DENOISER_NOISE = 0.08
LAST_DENOISER_NOISE = 0.035
# The weight of the total-variation image that ADMM starts from, as a fraction of its own.
START_WEIGHT = 0.2
# Steps of conjugate gradients in a round, and in the final data-consistency step.
DATA_STEPS = 3
FINAL_DATA_STEPS = 8
ADMM_RELAXATION = 1.5
# The penalty of the final data-consistency step over ADMM's rho: at DC, and at most. It rises with the square of the
# Laplacian's eigenvalue over the corner.
FINAL_PENALTY_AT_DC = 0.02
FINAL_PENALTY_MAX = 3.0
FINAL_PENALTY_CORNER = 1.3
# The largest weight over the first guess. Under more, a trial hardly leaves its start, and hides what a fit would lose.
MAX_WEIGHT_OVER_GUESS = 4.5
# The noisy image's fraction of the pilot. With all of it, noise that a weak prior lets in feeds on itself.
NOISY_FRACTION_OF_PILOT = 0.5
# Pixels over which a complex image's phase is smoothed before it is taken off.
PHASE_WIDTH = 3.0

# --- The choice between tv and patch. Roughness is an image's usual gradient over that at its edges.

# The fraction of the cross-validation error that patches gain in strong noise, even where their image is worse.
PATCH_GAIN_FROM_NOISE = 0.006
# Both trial images' roughness together. Phantoms stay beneath it, and photographs with wide skies above.
PIECEWISE_CONSTANT_ROUGHNESS = 0.055
# Strong noise mottles the image of patches. That of tv then decides alone, unless patches leave less than this
# fraction of its error.
PIECEWISE_CONSTANT_TV_ROUGHNESS = 0.016
CLEARLY_BETTER_PATCHES = 0.9
# Pixels. In an image narrower than this, edges take up so much that a lower quantile is the usual gradient.
ROUGHNESS_WIDTH = 128

# --- The uncertainty map. Texture is in multiples of the result's own local variation.

UNCERTAINTY_DRAWS = 3
FINEST_TEXTURE = 0.4
MIN_TEXTURE = 0.52
MAX_TEXTURE = 3.0
# The strength of unmeasured fine detail, over that of the finest measurements.
UNMEASURED_DETAIL = 0.9
# The fraction of the result's own cross-validation error that is in the data, and again in the simulation.
COUNTED_TWICE = 0.3
# The fine texture and the broad features that a flat region may hide, as fractions of its value.
FLAT_TEXTURE = 0.07
FLAT_BLOTCHES = 0.22

# --- `solve`

# Relative errors of linearity and of the adjoint. Single precision and fast transforms leave less than the first.
# With more than the second, the solvers diverge.
INEXACT_OPERATOR = 0.01
WRONG_ADJOINT = 0.3
# Seconds of a step of tv for each pixel and each measurement, if the operator is as fast as an FFT.
TV_STEP_SECONDS = 4e-8
MIN_MEASUREMENTS = 8
MIN_MEASUREMENTS_FOR_PATCHES = 1000
HOLDOUT_FRACTION = 0.1
MAX_HELD_OUT = 20_000
# The next three were set on the development cases of benchmarks/solve.py.
SPECTRUM_PROBES = 8
# The spectrum's floor, as a fraction of its mean, since cosines diagonalise an operator only roughly.
SPECTRUM_FLOOR = 0.3
# Values over this multiple of the median are never held out. As at the center of k-space, no others predict them.
OUTSTANDING_VALUE = 5.0
# The relative distance from a strongly regularized fit of so many steps, beyond which an image is amplified noise.
# Sound results of photographs and phantoms reached 0.3.
AMPLIFIED_NOISE = 0.5
STABLE_FIT_STEPS = 100
# That fit's weight over the usual one, as for noise of 10%.
STABLE_FIT_WEIGHT = 10
# That distance over the fit's residual, relative to the data's spread. Under less, the data tell the two apart.
MIN_AMPLIFICATION = 3
# The data of a constant image over those of white noise, beneath which the mean counts as unmeasured.
UNMEASURED_MEAN = 1e-3
# The least spread of the data, as a fraction of their root mean square, that a prediction is set beside.
MIN_DATA_SPREAD = 0.01
