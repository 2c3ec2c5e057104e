"""Tuned constants of kriging scattered points. Errors are in standard deviations of the values."""

# No-data codes
CODE_DISTANCE = 1.0  # of the other values' range, by which a code must lie outside it
REPEATED_CODE_DISTANCE = 0.1  # the same for a repeated code, since a true extreme seldom comes twice
MIN_VALUES_FOR_RANGE = 5  # fewer other values have no range to speak of

# Geographic coordinates
LONGITUDE_GAP_MARGIN = 30.0  # degrees, by which a gap must exceed that at the given wrap-around to replace it
MAX_EAST_SCALE_RATIO = 1.5  # across the points; a single anisotropy cannot follow more

# Layout of the points
QUANTILE_SAMPLES = 2000  # points or positions, which give a quantile to a few percent
MAX_HULL_POINTS = 20_000  # that the convex hull is computed from
MIN_POSITIONS_IN_HULL = 30  # with fewer, the hull says too little about the map
DUPLICATE_DISTANCE = 0.04  # of the usual distance to a point; by chance one point in 1000 has another so near
MAX_DUPLICATES_BY_CHANCE = 0.02  # fraction of the points; more are merged
MIN_POINTS_AFTER_MERGING = 20  # with fewer, a stray point has made all others seem to be in one place
UNEVEN_GAP_RATIO = 3.0  # wide gaps over the points' spacing, which is 1.8 for random points
THINNING_FACTOR = 4.0  # from one subset's spacing to the next; finer steps cost more than they gain
MAX_SUBSETS = 3  # of thinned points
SUBSET_NEIGHBOUR_FRACTION = 0.4  # of the count of nearest points, per subset: enough for both sides of a gap

# Cross-validation blocks
SAMPLE_PIXELS = 4000  # that stand for the map in tuning and in warnings
PREDICTION_NEIGHBOURS = 30  # points, which predict about as well as all would
MAX_BLOCK_FRACTION = 0.5  # of the points, in one held-out block
MAX_BLOCK_POINTS = 2000  # bounds the memory of a search
# A track is best predicted from its own two ends, which says nothing about bridging a gap. So two blocks in three
# reach to the next track: twice as far as the farther pixels lie.
ACROSS_GAP_RADIUS_FACTOR = 2.0
ACROSS_GAP_SKEW = 0.3  # the exponent on the quantiles of the pixels' distances; below 1 favours far pixels

# Fitting the covariance model
MIN_POINTS_TO_TUNE = 8  # fewer get a thin-plate spline
MAX_POINTS_FOR_EXACT_LIKELIHOOD = 200  # up to here it is cheap
SEARCH_BLOCKS = 300  # held out in a search, which tries hundreds of models
STUDENT_DEGREES_OF_FREEDOM = 4.0  # of the errors, so that a few anomalies do not tune the whole map
ANISOTROPY_PRIOR_WEIGHT = 12.0  # keeps a few points from making up an anisotropy
MAX_ISOTROPIC_RATIO = 1.5  # of a kernel's lengths; above it, the neighbours are sought anew
CROSSOVER_POINTS = 800  # that are left out one at a time, to find tracks that disagree where they cross
CROSSOVER_WORST_ONE_IN = 50  # only the worst of so many counts
CROSSOVER_TOLERANCE = 25.0  # their mean squared error, in variances
CROSSOVER_PENALTY = 300.0  # added to the deviance for each e-fold beyond that

# Averaging kernels
COMPARISON_BLOCKS = 800  # held out to compare the kernels
DENSE_POINTS = 3000  # with more evenly spread points, averaging gains too little for its time
MIN_KERNEL_WEIGHT = 0.1  # of the total; a kernel with less is not worth solving for
OVERSHOOT_MARGIN = 0.15  # of the values' range, by which a true peak between points may exceed it

# Gridding
MAX_POINTS_FOR_GLOBAL_SOLVE = 600  # more are solved in subdomains
SUBDOMAIN_POINTS_2D = 48
SUBDOMAIN_POINTS_3D = 96
MIN_SUBDOMAIN_REACH = 0.65  # of the distance to its corners; farther out a subdomain has next to no weight

# Uncertainty
ERROR_BLOCKS = 2000  # held out to measure the error
ERROR_SKEW = 0.4  # towards far pixels: a gap in a track is easier to bridge than one as wide between tracks
VARIANCE_NEIGHBOURS = 24  # points that give a pixel's variance; more lower it by little
VARIANCE_NEIGHBOURS_WITH_SUBSETS = 12  # since the subsets add their own
LOCAL_SILL_NEIGHBOURS = 48  # held-out errors that give the size of the errors around a pixel
GLOBAL_SILL_WEIGHT = 2.0  # how many of them the size over the whole map counts for
TWO_SIGMA_COVERAGE = 0.96  # a little over the normal 0.954, since the model was tuned on these same points
MIN_UNCERTAINTY_RATIO = 0.65  # the map's RMS over the hold-out error; a model that is right gives 0.7 or more
NOISE_NUGGET_RATIO = 2.0  # times the kriging variance, above which a nugget is more and more surely noise

# Diagnostics
MIN_POINTS_FOR_ERROR = 16  # with fewer, the stated error is often off by a factor of two
UNCORRELATED_ERROR = 0.9  # a hold-out error at which the values' mean predicts about as well
UNCERTAIN_PIXEL_ERROR = 0.5  # a standard error at which the points say little about a pixel
MAX_UNCERTAIN_FRACTION = 0.05  # of the image
MAX_TESTED_DISTANCE = 0.2  # from the points, over their extent; no held-out point lies farther
MAX_UNTESTED_FRACTION = 0.2  # of the image, that may lie farther
STRAY_DISTANCE_RATIO = 30.0  # a stray point's distance from the median, over that of most points
MAX_OVERSHOOT = 0.5  # of the values' range, which no peak between points is likely to add
NEGATIVE_TOLERANCE = 0.01  # of the largest value and of the image, so that rounding about zero passes
