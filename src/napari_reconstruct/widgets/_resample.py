"""The Resample widget, which changes an image's grid by a factor, to a shape or voxel size, or to another layer's."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ..algorithms.core import InputError
from ..io import Recipe
from ..jobs import PLANES, VOLUMES, Outcome, image_job, is_unchanged, resample_onto
from ..layers import TRUTH, LayerData, Picture, Placement, inputs_from, result_layer
from ._fields import combo_box, wrapped
from ._image_panel import ImagePanel
from ._operation_panel import Work

_WAYS = {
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
                choices=list(_WAYS.items()),
                tooltip=wrapped("How to specify the output grid."),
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
        self.way.changed.connect(self._on_way)
        self._on_way()

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        self.way.value = next(
            (way for way in ("shape", "voxel_size", "isotropic") if recipe.parameters.get(way)), "factor"
        )
        if self.way.value == "factor" and not recipe.parameters.get("factor"):
            self.form.fields["factor"].value = "2"

    def check(self, work: Work, outcome: Outcome) -> None:
        if outcome.asked.parameters["isotropic"] and is_unchanged(outcome):
            raise InputError(
                "The voxels are isotropic already, so no layer was added; if they are not, set `spacing`."
            )

    def work_on(self, layer: Any) -> Work:
        picture, box = self.in_region(self.picture(layer))
        way = self.way.value
        recipe = self.recipe_for(picture)
        truth = layer.metadata.get(TRUTH)
        if way in ("factor", "shape", "voxel_size") and way not in recipe.parameters:
            raise InputError(f"{self.form.keywords[way].label} is empty; fill it in, or change Size by.")
        if recipe.along == PLANES and way != "affine" and np.size(recipe.parameters.get(way, 0)) == 3:
            raise InputError(
                "Three numbers describe a volume, not a slice; give two, or untick Slice by slice."
            )
        unused = {"factor", "shape", "voxel_size", "affine"} - ({way, "affine"} if way == "shape" else {way})
        chosen = {name: value for name, value in recipe.parameters.items() if name not in unused}
        recipe = replace(
            recipe,
            parameters=chosen | {"isotropic": way == "isotropic", "labels": isinstance(layer, Labels)},
        )
        image = picture.file
        placement = None
        if way == "isotropic" and recipe.along == PLANES:  # each slice has square pixels already, as a rule
            recipe = replace(recipe, along=VOLUMES)
        if way == "affine":
            target = Picture.of(self.target.required("add the layer whose grid you want"))
            image, recipe = resample_onto(picture.beside(target).file, recipe, target.beside(picture).file)
            if len(target.shape) == len(recipe.parameters["shape"]) == len(picture.shape):
                placement = target.beside(picture).placement

        def layers(outcome: Outcome) -> list[LayerData]:
            if recipe.parameters.get("affine") is None:
                return self.layers_of(outcome, picture, truth)
            place = placement or Placement.at(outcome.output, picture.rgb)
            return [result_layer(outcome, picture.name, place, like=picture, truth=truth)]

        return Work(
            inputs_from(layer, image),
            lambda _: image_job(image, recipe),
            layers,
            region=self.region.in_words(box),
        )

    def _on_way(self) -> None:
        for name in ("factor", "shape", "voxel_size"):
            self.form.fields[name].visible = name == self.way.value
        self.target.field.visible = self.way.value == "affine"
