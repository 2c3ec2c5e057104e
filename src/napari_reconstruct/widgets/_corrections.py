"""The widgets Remove Background and Correct Bias Field: two outputs of `smooth`, with only the fields that they use."""

from typing import Any

from ..algorithms.core import InputError
from ..io import Recipe
from ._image_panel import ImagePanel


class _Correction(ImagePanel):
    gives: tuple[str, ...]  # the outputs of `smooth` that it is for, the usual one first

    def __init__(self, viewer: Any, tooltip: str, mask_tooltip: str, without: tuple[str, ...]) -> None:
        super().__init__(viewer, "smooth", tooltip)
        self.add_painted_mask(mask_tooltip, takes_named=False)
        self._give = self.gives[0]
        self.add_options({"give", *without}, folded={"robust"})

    def recipe(self, **more: Any) -> Recipe:
        recipe = super().recipe(**more)
        recipe.parameters["give"] = self._give
        return recipe

    def use(self, recipe: Recipe) -> None:
        give = recipe.parameters.get("give", "fit") if recipe.parameters else self.gives[0]
        if give not in self.gives:
            raise InputError("That recipe is for another output; load it in Smooth.")
        self._give = give
        super().use(recipe)


class RemoveBackground(_Correction):
    gives = ("difference",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            "Objects, such as cells, on an uneven background. It is never changed.",
            "Pixels that are neither background nor objects, or that must not count as background.",
            without=(),
        )


class CorrectBiasField(_Correction):
    gives = ("corrected", "ratio")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            "An image with a bias field, vignetting or uneven lighting. It is never changed.",
            "Pixels that the field is not fitted to, such as a lesion.",
            without=("radius", "objects"),
        )
