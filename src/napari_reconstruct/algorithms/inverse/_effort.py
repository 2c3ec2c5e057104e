"""Whether the best method is worth its time. That is counted from the sizes, so that one input gives one image."""

from typing import Annotated, Literal

from ..core import Option
from ._stacks import place_in_stack

Effort = Annotated[
    Literal["auto", "fast", "best"],
    Option(
        "How much work the choice of method may cost. auto takes the best method if that needs about a minute "
        "on two cores, and else the fast one.",
        only={"method": ("auto",)},
    ),
]

PATIENCE = 90.0  # seconds on two cores


def affordable(effort: str, search: float, fit: float, notes: list[str], patience: float = PATIENCE) -> bool:
    """Tell whether to take the best method, which costs these seconds once and for each item of the stack."""
    seconds = search + fit * place_in_stack().items
    if effort == "auto" and seconds > patience:
        notes.append(
            f"The fast method was taken; effort best would take about {_in_words(seconds)} on two cores."
        )
    return effort == "best" or (effort == "auto" and seconds <= patience)


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds, -1):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:,.0f} hours"
