from ._conjugate_gradients import (
    StoppingRule as StoppingRule,
    conjugate_gradients as conjugate_gradients,
    inner_product as inner_product,
    run_solver as run_solver,
    run_to_convergence as run_to_convergence,
)
from ._consistency import (
    Hypothesis as Hypothesis,
    StackChecks as StackChecks,
    check_consistency as check_consistency,
    check_prediction as check_prediction,
    minimize_parabolic as minimize_parabolic,
    solve_stack as solve_stack,
)
from ._constants import POOR_FIT as POOR_FIT, SUSPICIOUS_FIT as SUSPICIOUS_FIT, TIME_BUDGET as TIME_BUDGET
from ._cross_validation import (
    BestCandidate as BestCandidate,
    choose as choose,
    choose_scale as choose_scale,
    choose_stop as choose_stop,
    draw_holdout as draw_holdout,
    levels_off_above as levels_off_above,
    rank_methods as rank_methods,
    relative_error as relative_error,
    round_significant as round_significant,
)
from ._fitting import (
    Solution as Solution,
    cross_validate as cross_validate,
    estimate_fit_uncertainty as estimate_fit_uncertainty,
    make_refit as make_refit,
    solve_problem as solve_problem,
)
from ._least_squares import (
    LeastSquares as LeastSquares,
    ScaledDct as ScaledDct,
    least_squares_residual as least_squares_residual,
)
from ._noise import (
    ResidualStatistics as ResidualStatistics,
    estimate_white_noise as estimate_white_noise,
    rms as rms,
)
from ._operators import Denoiser as Denoiser, Diagonal as Diagonal, LinearOperator as LinearOperator
from ._options import (
    BOUNDS as BOUNDS,
    Constraints as Constraints,
    Effort as Effort,
    can_afford_patch_prior as can_afford_patch_prior,
    is_affordable as is_affordable,
)
from ._plug_and_play import (
    CautiousPlugAndPlay as CautiousPlugAndPlay,
    PlugAndPlay as PlugAndPlay,
    is_patch_prior_suitable as is_patch_prior_suitable,
)
from ._priors import (
    TRIAL_STOPPING_RULE as TRIAL_STOPPING_RULE,
    EarlyStopping as EarlyStopping,
    Prior as Prior,
    Tikhonov as Tikhonov,
    TotalVariation as TotalVariation,
)
from ._problem import (
    ALWAYS_HELD_OUT as ALWAYS_HELD_OUT,
    NEVER_HELD_OUT as NEVER_HELD_OUT,
    HoldOutGroups as HoldOutGroups,
    Problem as Problem,
    Split as Split,
    WeightSearch as WeightSearch,
)
from ._solve import solve as solve
from ._total_variation import PrimalDual as PrimalDual
from ._uncertainty import ReferenceImage as ReferenceImage, estimate_uncertainty as estimate_uncertainty
from ._wrapping import FunctionOperator as FunctionOperator
