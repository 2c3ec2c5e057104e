"""The tuned constants of MRI reconstruction, by step.

A grid step is 1 / FOV, the spacing of the matrix's Cartesian grid. A dict is keyed by the number of image axes.
An unexplained fraction is the residual beyond the noise, relative to the signal.
"""

# Sampling pattern
OFF_GRID_TOLERANCE = 2e-3  # grid steps; single precision moves a position by less
NYQUIST_DISTANCE = 0.55  # of a grid cell's diagonal; a full grid has a sample within half of it
UNDERSAMPLED_FRACTION = 0.12  # of the sampled region; with more of it below Nyquist, a frame is undersampled
FULL_CENTER_RADIUS = 12  # grid steps; as far as `fully_sampled_radius` looks for a gap
CALIBRATION_RADIUS = {2: 20, 3: 10}  # grid steps; the samples from which smooth sensitivity maps come
CENTER_FIT_RADIUS = {2: 12, 3: 6}  # grid steps; the samples on which a geometry or a set of maps is tested

# Density compensation
PIPE_MENON_ITERATIONS = 12  # of dividing the weights by their convolution with the kernel
PIPE_MENON_OVERSAMPLING = 2.0  # of the grid on which they are convolved
PIPE_MENON_KERNEL_WIDTH = 4  # points of that grid

# Cross-validation
HOLDOUT_MIN_RADIUS = 4.0  # grid steps; a few samples nearer to k = 0 would outweigh all the others
HOLDOUT_FRACTION = 0.07  # of the samples outside the center
HOLDOUT_MAX_SAMPLES = 20_000  # caps that fraction in large scans

# Coil whitening and compression
MIN_VIRTUAL_COILS = (
    12  # no automatic compression below this: weak virtual coils hold little signal, but help to unfold
)
COMPRESSION_ENERGY_LOSS = 1e-3  # fraction of the signal's energy that automatic compression may discard
WHITENING_MIN_EIGENVALUE = (
    1e-6  # of the covariance's largest; weaker directions are dead channels, and are dropped
)
SHADING_BACKGROUND_LEVEL = 0.03  # of the image's peak; fainter pixels get the mean shading

# Sensitivity maps
SMOOTH_MAPS_MAX_UNEXPLAINED = (
    0.04  # unexplained fraction above which ESPIRiT is tried in place of smooth maps
)
ESPIRIT_MAX_RESIDUAL_RATIO = 0.8  # of the smooth maps' residual, that ESPIRiT must stay below to replace them
USER_MAPS_MAX_UNEXPLAINED = 0.12  # unexplained fraction; maps of another scan leave this much

# ESPIRiT
ESPIRIT_CALIBRATION_SIZE = {2: 24, 3: 20}  # grid steps; the side of the calibration region
ESPIRIT_KERNEL_SIZE = {2: 6, 3: 4}  # grid steps; less where few lines are complete
ESPIRIT_MIN_SINGULAR_VALUE = 0.02  # of the calibration matrix's largest; weaker vectors count as null space
ESPIRIT_SECOND_SET_EIGENVALUES = (0.8, 0.95)  # between which the second set of maps fades in
ESPIRIT_SECOND_SET_MIN_SIGNAL = 0.02  # its RMS image over the first set's, from which it is needed

# Sharing sensitivity maps between frames
SELF_CALIBRATION_RADIUS = 6.0  # grid steps; a frame that is fully sampled so far needs no other frames
SHARED_MAPS_MAX_RESIDUAL_RATIO = 1.3  # times the residual of a frame's own maps, that shared ones may leave
SHARED_MAPS_MAX_UNEXPLAINED = (
    0.1  # unexplained fraction that they may leave of a frame without maps of its own
)
SHARED_MAPS_GOOD_UNEXPLAINED = 0.02  # unexplained fraction below which no other calibration data are tried
MAX_POOLED_FRAMES = 64  # that are pooled for calibration
MAX_TESTED_FRAMES = 8  # on which shared maps are tested

# Least-squares fit to the center of k-space
CENTER_FIT_ITERATIONS = 20  # of conjugate gradients
CENTER_FIT_MAX_SAMPLES = 20_000  # more are thinned at random, which bounds the cost
CENTER_PEAK_RADIUS = 1.5  # grid steps; nearer to k = 0, every trajectory measures much the same
WIDER_FOV_PENALTY = 2  # factor on the residual; a wider field of view fits anything somewhat better
WIDER_FOV_MAX_RESIDUAL_RATIO = 0.8  # of the residual, that the penalized one of a wider field must stay below

# Support: signal outside the inscribed disc
CORNER_MIN_CONTRAST = 5.0  # times the median level in the corners, for a spot there to stand out of the noise
CORNER_MIN_LEVEL = 0.02  # of the image's peak; an object's own blur leaves up to 0.015

# Readouts and spokes. Lengths are fractions of the trajectory's largest coordinate.
MIN_READOUT_LENGTH = 8  # samples
PARALLEL_COSINE = 0.99  # readouts that agree this well in direction are Cartesian lines, not spokes
SPOKE_MIN_LENGTH = 0.2  # shorter readouts are not spokes
SPOKE_MAX_BEND = 1e-3  # how far a spoke may deviate from a straight line
SPOKE_MAX_OFFSET = 0.03  # how far it may miss the center
MIN_POOLED_READOUTS = 40  # enough to cross each other all over the center of k-space

# Gradient delays
DELAY_MIN_RESIDUAL = 0.01  # of the signal; a better fit is not searched for a delay
DELAY_GRID_SEARCH_UNEXPLAINED = (
    0.2  # unexplained fraction above which Gauss-Newton needs a start from a grid search
)
DELAY_MAX_ITERATIONS = 8  # of Gauss-Newton
DELAY_CG_ITERATIONS = 10  # of each least-squares fit inside it
DELAY_TOLERANCE = 0.005  # grid steps; it has converged once a step moves no sample this far
DELAY_FUTILE_RATIO = 0.99  # of the residual; if the first step predicts more than this, there is no second
DELAY_SHIFT_RANGE = (0.03, 4.0)  # grid steps; a delay that shifts samples by less or more is not applied
DELAY_MAX_RESIDUAL_RATIO = 0.9  # of the residual without a delay, that the one with it must stay below
DELAY_MAX_UNEXPLAINED = (
    0.25  # unexplained fraction; a delay that leaves more is not the cause of the residual
)

# Object width, by cross-validation at low resolution
OBJECT_WIDTH_MARGIN = 1.06  # factor; the width is known no better
MIN_TRIAL_FOV = 8  # pixels at the trajectory's full resolution; the first field of view that is tried
MAX_TRIAL_FOV = 4096  # likewise, the last
MIN_TRIAL_SAMPLES = 60  # central samples; the search ends when a wider field of view leaves no more
MAX_TRIAL_SAMPLES = 4000  # more are thinned at random, which bounds the cost
FOV_MAX_VALIDATION_ERROR = 0.3  # relative; below it, a field of view holds most of the object
FOV_ERROR_FLOOR = 0.015  # relative; the error that the coarse pixels themselves leave

# The trajectory's unit
MIN_FOV_MM = 2.0  # no scanner has a smaller field of view in mm, and none a larger one in metres
K_MAX_TIGHT_TOLERANCE = 0.02  # relative; a trajectory this near to the edge of k-space reaches it exactly
K_MAX_LOOSE_TOLERANCE = 0.1  # relative; by how much one in a physical unit may miss that edge
PLAUSIBLE_KSPACE_FILL = (0.8, 1.2)  # of the matrix; a conventional unit that fills this much is accepted
PLAUSIBLE_FOV_WIDTHS = (0.6, 4)  # a likely field of view, in widths of the object
PLAUSIBLE_MATRIX_SIZES = (16, 1100)  # pixels; the same, where the object's width is unknown

# Frames
FAINT_FRAME_LEVEL = (
    0.2  # of the stronger frames' largest sample; parameters are not chosen on a fainter frame
)

# The public operator
OPERATOR_K_MAX_MARGIN = 1.05  # times the edge of k-space, that a trajectory may reach

# Choice of the method. Times are those of one coil's iteration on two cores.
NUFFT_SECONDS = {2: (2.5e-8, 5e-8), 3: (5e-8, 2e-7)}  # for each pixel, and for each sample
FFT_SECONDS = {2: 1.5e-8, 3: 4e-8}  # for each pixel of a Cartesian grid
SEARCH_ITERATIONS = 150  # that total variation takes to choose its weight
FIT_ITERATIONS = 100  # that its final fit takes
PATCH_PIXEL_COST = {2: 2, 3: 4}  # of a complex pixel in the patch prior, relative to a real one in 2D
FAST_CG_ITERATIONS = 12  # of CG-SENSE, where a search is not affordable
FFT_MAX_HOLE_FRACTION = 0.05  # of the image, that holes in a grid may have held for fft to fill them
SPARSER_FRAME_FRACTION = (
    0.88  # of the fullest frame's samples; a frame with fewer may need another method than fft
)

# Cartesian grids
NEGLIGIBLE_HOLE_FRACTION = 0.003  # of the image, that holes may have held and stay empty
PARTIAL_FOURIER_MIN_BAND = 3  # grid steps on the short side; fewer give no phase estimate
PARTIAL_FOURIER_MIN_MISSING = 0.08  # fraction of the long side that the short one must lack
PARTIAL_FOURIER_ITERATIONS = 8  # of projections onto convex sets
PARTIAL_FOURIER_TRAINING_FRACTION = 0.75  # of the symmetric band; a trial must predict the rest of it
PARTIAL_FOURIER_MAX_ERROR = 0.85  # relative error on those held-out lines, above which nothing is completed

# Kernel resampling
KERNEL_METHOD_NEIGHBORS = 120  # the nearest samples that make a grid point

# Iterative methods
CG_CHECKPOINTS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48)  # iterations after which CG-SENSE is validated
# Held-out samples leave holes near the center, which a scan has not, and which total variation fills faster.
PATCH_PRIOR_ALLOWANCE = 0.15  # relative validation error that the patch prior is forgiven for that
# The patch filter cannot remove a rapidly varying phase, and draws dark lines along it.
PATCH_PRIOR_ROUGH_PHASE_ALLOWANCE = -0.03  # the same, for such images
# On a grid, held-out samples lie on measured lines, which hardly see the noise that unfolding adds.
PATCH_PRIOR_UNFOLDING_FACTOR = 1.25  # multiplies the cross-validated weight, to make up for that

# Total variation along time. A stopping rule is the most iterations, and the tolerance that ends them sooner.
SERIES_INITIAL_WEIGHTS = {"time_weight": 0.06, "regularization": 0.003}  # fractions of the image's level
SERIES_WARMUP_ITERATIONS = 40  # before the search for the weights
SERIES_TRIAL_STOPPING = (25, 1e-3)  # for each candidate, which starts from the last one's images
SERIES_FINAL_STOPPING = (120, 4e-4)  # for the fit that is returned
SERIES_FAST_ITERATIONS = 40  # where a search is not affordable
SERIES_MAX_SEARCH_FRAMES = 12  # on which the weights are cross-validated, which bounds the cost

# Consistency checks
POOR_FIT_FRACTION = (
    0.25  # unexplained fraction that warns; it is high, since living objects move and fields drift
)
ALARMING_VALIDATION_ERROR = 0.3  # relative; a reader would take more for a fault, so a note explains it
REPORTED_DELAY_MIN_SHIFT = 0.2  # grid steps; a readout delay that shifts samples by less is not reported
REPORTED_DELAY_MAX = 8  # samples; nor is a longer one
OVERREGULARIZED_FRACTION = 0.06  # unexplained fraction from which a prior's weight is suspected
USER_WEIGHTS_MAX_ERROR = (
    0.5  # relative difference between samples under the user's density weights and under ours
)

# Undersampling checks
MIN_CENTER_RADIUS = 1.5  # grid steps, fully sampled, that fix the image's mean intensity
MIN_CALIBRATION_RADIUS = 4.0  # grid steps, fully sampled, that fix its coarse shape or the sensitivity maps
ALIAS_MIN_ENERGY = 0.2  # of the point-spread function's central peak, for a side peak to be a coherent alias
MAX_G_FACTOR = 10.0  # noise amplification by unfolding, above which the coils cannot separate the aliases

# Input errors that no residual reveals
SPIKE_MIN_CONTRAST = 100.0  # a spike's power over that of the samples around it
SPIKE_MIN_ENERGY = 1e-4  # its fraction of the energy of all samples
SPIKE_MIN_RADIUS = 8  # grid steps; no sample nearer to k = 0 counts as a spike
SPIKE_MAX_COUNT = 10  # more strong samples than this are no spikes, unless the center is far stronger still
SPIKE_MIN_ASYMMETRY = 20  # a spike's power over that at -k, where a pattern in the object has a peak too
CENTRAL_PEAK_MIN_HEIGHT = 3.0  # of k = 0 over the outer half of an axis, in an array that is k-space
GHOST_FREE_L1_RATIO = (
    0.85  # of the image's sum of magnitudes; a correction that gets below it has removed a ghost
)

# Ranking the methods
RANKING_HOLDOUT_FRACTION = 0.03  # of the blocks of 2 grid steps a side
RANKING_MIN_RADIUS = 0.2  # of the largest radius; no block is held out nearer to k = 0
RANKING_PERIPHERY_RADIUS = 0.93  # of the largest radius; all samples beyond it are held out
