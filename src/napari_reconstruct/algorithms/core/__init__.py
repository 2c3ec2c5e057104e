"""What the algorithms share: results, options, checks, kernels, solvers and threads. Private."""
