"""The Resample widget, which changes an image's grid by a factor, to a shape or voxel size, or to another layer's."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ..algorithms.core import InputError
from ..io import Recipe
from ..jobs import PLANES, VOLUMES, Outcome, image_job, is_unchanged, resample_onto
from ..layers import TRUTH, LayerData, Picture, Placement, inputs_from, result_layer
from ._fields import combo_box, wrap_tooltip
from ._image_panel import ImagePanel
from ._operation_panel import RunPlan

_SIZE_MODES = {
    "factor": "factor",
    "shape": "shape",
    "voxel size": "voxel_size",
    "isotropic voxels": "isotropic",
    "another layer": "affine",
}


class Resample(ImagePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            "resample",
            "The Image or Labels layer to resample. Label values are preserved.",
            Image | Labels,
        )
        self.way = self.add(
            combo_box(
                name="size_by",
                label="Size by",
                choices=list(_SIZE_MODES.items()),
                tooltip=wrap_tooltip("How to specify the output grid."),
            )
        )
        self.target = self.add_layers(
            "Grid of",
            "Resample onto this layer's pixel grid, with its position and orientation.",
            lambda layer: isinstance(layer, Image | Labels),
        )
        self.add_options(without=("isotropic", "labels"))
        self.form.fields["factor"].value = "2"
        self.target.layer = next(
            (layer for layer in self.target.layers[::-1] if layer is not self.image.layer), None
        )
        self.way.changed.connect(self._on_size_mode)
        self._on_size_mode()

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        given = [name for name in ("shape", "voxel_size", "isotropic") if recipe.parameters.get(name)]
        self.way.value = given[0] if given else "factor"
        if self.way.value == "factor" and not recipe.parameters.get("factor"):
            self.form.fields["factor"].value = "2"

    def check(self, plan: RunPlan, outcome: Outcome) -> None:
        if outcome.asked.parameters["isotropic"] and is_unchanged(outcome):
            raise InputError(
                "The voxels are isotropic already, so no layer was added; if they are not, set `spacing`."
            )

    def prepare_run(self, layer: Any) -> RunPlan:
        picture, box = self.crop_to_region(self.picture(layer))
        size_mode = self.way.value
        recipe = self.recipe_for(picture)
        truth = layer.metadata.get(TRUTH)
        if size_mode in ("factor", "shape", "voxel_size") and size_mode not in recipe.parameters:
            raise InputError(
                f"{self.form.keywords[size_mode].label} is empty; fill it in, or change Size by."
            )
        if (
            recipe.along == PLANES
            and size_mode != "affine"
            and np.size(recipe.parameters.get(size_mode, 0)) == 3
        ):
            raise InputError(
                "Three numbers describe a volume, not a slice; give two, or untick Slice by slice."
            )
        used = {"shape", "affine"} if size_mode == "shape" else {size_mode}
        unused = {"factor", "shape", "voxel_size", "affine"} - used
        chosen = {name: value for name, value in recipe.parameters.items() if name not in unused}
        recipe = replace(
            recipe,
            parameters=chosen | {"isotropic": size_mode == "isotropic", "labels": isinstance(layer, Labels)},
        )
        image = picture.file
        placement = None
        if size_mode == "isotropic" and recipe.along == PLANES:
            # Each slice usually has square pixels already, so only the volume can be meant.
            recipe = replace(recipe, along=VOLUMES)
        if size_mode == "affine":
            target = Picture.of(self.target.required("add the layer whose grid you want"))
            image, recipe = resample_onto(
                picture.with_tilt_of(target).file, recipe, target.with_tilt_of(picture).file
            )
            if len(target.shape) == len(recipe.parameters["shape"]) == len(picture.shape):
                placement = target.with_tilt_of(picture).placement

        def layers(outcome: Outcome) -> list[LayerData]:
            if recipe.parameters.get("affine") is None:
                return self.layers_of(outcome, picture, truth)
            place = placement or Placement.at(outcome.output, picture.rgb)
            return [result_layer(outcome, picture.name, place, like=picture, truth=truth)]

        return RunPlan(
            inputs_from(layer, image),
            lambda _: image_job(image, recipe),
            layers,
            region=self.region.describe(box),
        )

    def _on_size_mode(self) -> None:
        for name in ("factor", "shape", "voxel_size"):
            self.form.fields[name].visible = name == self.way.value
        self.target.field.visible = self.way.value == "affine"
