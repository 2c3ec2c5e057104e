"""The widgets Remove Background and Correct Bias Field: two outputs of `smooth`, with only the fields that they use."""

from typing import Any

from ..algorithms.core import InputError
from ..io import Recipe
from ._image_panel import ImagePanel


class _Correction(ImagePanel):
    outputs: tuple[str, ...]  # the outputs of `smooth` that it is for, the usual one first

    def __init__(self, viewer: Any, tooltip: str, mask_tooltip: str, without: tuple[str, ...]) -> None:
        super().__init__(viewer, "smooth", tooltip)
        self.add_painted_mask(mask_tooltip, takes_named=False)
        self._give = self.outputs[0]
        self.add_options({"give", *without}, folded={"robust"})

    def recipe(self, **more: Any) -> Recipe:
        recipe = super().recipe(**more)
        recipe.parameters["give"] = self._give
        return recipe

    def use(self, recipe: Recipe) -> None:
        give = recipe.parameters.get("give", "fit") if recipe.parameters else self.outputs[0]
        if give not in self.outputs:
            raise InputError(
                "That recipe asks for an output that this widget does not give; load it in Smooth."
            )
        self._give = give
        super().use(recipe)


class RemoveBackground(_Correction):
    outputs = ("difference",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            "Objects, such as cells, on an uneven background. It is not modified.",
            "Pixels to exclude from the background fit, such as those that are neither background nor objects.",
            without=(),
        )


class CorrectBiasField(_Correction):
    outputs = ("corrected", "ratio")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            "An image with a bias field, vignetting or uneven lighting. It is not modified.",
            "Pixels to exclude from the fit of the bias field, such as a lesion.",
            without=("radius", "objects"),
        )
