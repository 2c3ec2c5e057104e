from ._conjugate_gradients import (
    conjugate_gradients as conjugate_gradients,
    converged as converged,
    inner as inner,
)
from ._operators import Cosines as Cosines, Diagonal as Diagonal, LinearOperator as LinearOperator
from ._priors import Quadratic as Quadratic, Stop as Stop, TotalVariation as TotalVariation, fitted as fitted
from ._problem import NEVER as NEVER, Groups as Groups, Problem as Problem, Split as Split
from ._ranking import ranked as ranked
from ._tuning import (
    Choice as Choice,
    choose as choose,
    choose_scale as choose_scale,
    choose_stop as choose_stop,
    hold_back as hold_back,
    relative_error as relative_error,
    rounded as rounded,
)
