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
