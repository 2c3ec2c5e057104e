from ._conjugate_gradients import (
    conjugate_gradients as conjugate_gradients,
    converged as converged,
    inner as inner,
)
from ._effort import (
    PATIENCE as PATIENCE,
    Effort as Effort,
    affordable as affordable,
    affords_patches as affords_patches,
)
from ._fit import POOR as POOR, SUSPICIOUS as SUSPICIOUS, Fit as Fit
from ._in_turn import in_turn as in_turn
from ._noise import noise_level as noise_level, rms as rms
from ._operators import Cosines as Cosines, Diagonal as Diagonal, LinearOperator as LinearOperator
from ._plug_and_play import PatchPrior as PatchPrior
from ._priors import Quadratic as Quadratic, Stop as Stop, TotalVariation as TotalVariation, fitted as fitted
from ._problem import ALWAYS as ALWAYS, NEVER as NEVER, Groups as Groups, Problem as Problem, Split as Split
from ._ranking import ranked as ranked
from ._rivals import is_plainly_flat as is_plainly_flat, prefers_patches as prefers_patches
from ._stack_verdict import StackVerdict as StackVerdict
from ._stacks import in_stack as in_stack, place_in_stack as place_in_stack
from ._tuning import (
    Choice as Choice,
    choose as choose,
    choose_scale as choose_scale,
    choose_stop as choose_stop,
    hold_back as hold_back,
    levels_off_above as levels_off_above,
    relative_error as relative_error,
    rounded as rounded,
)
from ._uncertainty import Likeness as Likeness, uncertainty_map as uncertainty_map
from ._verdict import Suspect as Suspect, least_misfit as least_misfit, lowest as lowest, verdict as verdict
