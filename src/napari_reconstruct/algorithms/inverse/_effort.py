"""Whether the best method is worth its time. That is counted from the sizes, so that one input gives one image."""

from typing import Annotated, Literal

from ..core import Diagnostic, Option, Remedy, duration_in_words, make_note, place_in_stack

Effort = Annotated[
    Literal["auto", "fast", "best", "classic"],
    Option(
        "How much work the choice of method may cost. auto takes the best method if that needs at most 90 "
        "seconds on two cores, or 10 where the fast one does nearly as well. classic goes by the sampling "
        "alone, whatever the noise and the wait, and never takes patch.",
        only={"method": ("auto",)},
    ),
]

PATIENCE = 90.0  # seconds on two cores
_FILTER_SECONDS = 2.5e-5, 7e-6  # of the patch prior for each pixel, in its search and in a fit


def affordable(
    effort: str,
    search: float,
    fit: float,
    notes: list[Diagnostic],
    patience: float = PATIENCE,
    otherwise: str = "The fast method was taken",
) -> bool:
    """Tell whether to take the best method, which costs these seconds once and for each item of the stack."""
    seconds = search + fit * place_in_stack().items
    if effort == "auto" and seconds > patience:
        text = f"{otherwise}; `effort` best would take {duration_in_words(seconds)} on two cores."
        notes.append(make_note("effort-limited", text, Remedy("Refine", {"effort": "best"})))
    return effort != "fast" and (effort != "auto" or seconds <= patience)


def affords_patches(
    effort: str,
    search: float,
    fit: float,
    pixels: tuple[float, float],
    notes: list[Diagnostic],
    patience: float = PATIENCE,
) -> bool:
    """Tell whether to try the patch prior too, given what tv costs, and the pixels of a search and a fit."""
    return effort != "classic" and affordable(
        effort,
        2.2 * search + _FILTER_SECONDS[0] * pixels[0],
        fit + _FILTER_SECONDS[1] * pixels[1],
        notes,
        patience,
        otherwise="The method patch was not tried",
    )
