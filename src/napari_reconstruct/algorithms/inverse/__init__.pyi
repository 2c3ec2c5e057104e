from ._conjugate_gradients import (
    Stop as Stop,
    conjugate_gradients as conjugate_gradients,
    converged as converged,
    inner as inner,
    run_solver as run_solver,
)
from ._consistency import (
    StackVerdict as StackVerdict,
    Suspect as Suspect,
    check_prediction as check_prediction,
    lowest as lowest,
    solve_stack as solve_stack,
    verdict as verdict,
)
from ._cross_validation import (
    Choice as Choice,
    choose as choose,
    choose_scale as choose_scale,
    choose_stop as choose_stop,
    hold_back as hold_back,
    levels_off_above as levels_off_above,
    ranked as ranked,
    relative_error as relative_error,
    rounded as rounded,
)
from ._fitting import (
    Solution as Solution,
    cross_validate as cross_validate,
    map_errors as map_errors,
    refit as refit,
    solve_problem as solve_problem,
)
from ._least_squares import Cosines as Cosines, LeastSquares as LeastSquares, least_misfit as least_misfit
from ._noise import POOR as POOR, SUSPICIOUS as SUSPICIOUS, Fit as Fit, noise_level as noise_level, rms as rms
from ._operators import Denoiser as Denoiser, Diagonal as Diagonal, LinearOperator as LinearOperator
from ._options import (
    BOUNDS as BOUNDS,
    PATIENCE as PATIENCE,
    Constraints as Constraints,
    Effort as Effort,
    affordable as affordable,
    affords_patches as affords_patches,
)
from ._plug_and_play import (
    CautiousPlugAndPlay as CautiousPlugAndPlay,
    PlugAndPlay as PlugAndPlay,
    suits_object as suits_object,
)
from ._priors import (
    TRIAL as TRIAL,
    EarlyStopping as EarlyStopping,
    Prior as Prior,
    Tikhonov as Tikhonov,
    TotalVariation as TotalVariation,
)
from ._problem import (
    ALWAYS as ALWAYS,
    NEVER as NEVER,
    Groups as Groups,
    Problem as Problem,
    Split as Split,
    WeightSearch as WeightSearch,
)
from ._solve import solve as solve
from ._total_variation import PrimalDual as PrimalDual
from ._uncertainty import Likeness as Likeness, uncertainty_map as uncertainty_map
from ._wrapping import Functions as Functions
