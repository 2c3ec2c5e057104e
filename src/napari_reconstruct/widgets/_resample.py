"""The Resample widget."""

from dataclasses import replace
from typing import Any

from napari.layers import Image, Labels

from ..io import Recipe
from ..jobs import PLANES, VOLUMES, Outcome, image_job, onto
from ..layers import TRUTH, LayerData, Picture, Placement, result_layer
from ._fields import combo_box, wrapped
from ._image_panel import ImagePanel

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
            napari_viewer, "resample", "An image, or labels, which keep their values.", Image | Labels
        )
        self.way = self.add(
            combo_box(
                name="size_by",
                label="Size by",
                choices=list(_WAYS.items()),
                tooltip=wrapped("How the new grid is given."),
            )
        )
        self.target = self.add_layers(
            "Grid of",
            "The result gets this layer's pixels, wherever they lie.",
            lambda layer: isinstance(layer, Image | Labels),
        )
        self.add_options(without=("isotropic", "labels"))
        self.form.fields["factor"].value = "2"
        self.way.changed.connect(self._on_way)
        self._on_way()

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        self.way.value = next(
            (way for way in ("shape", "voxel_size", "isotropic") if recipe.parameters.get(way)), "factor"
        )

    def run(self) -> None:
        picture, way = self.picture(), self.way.value
        recipe, truth = self.recipe_for(picture), self.image.layer.metadata.get(TRUTH)
        unused = {"factor", "shape", "voxel_size", "affine"} - ({way, "affine"} if way == "shape" else {way})
        chosen = {name: value for name, value in recipe.parameters.items() if name not in unused}
        recipe = replace(
            recipe,
            parameters=chosen
            | {"isotropic": way == "isotropic", "labels": isinstance(self.image.layer, Labels)},
        )
        image, placement = picture.file, None
        if way == "isotropic" and recipe.along == PLANES:  # each slice has square pixels already, as a rule
            recipe = replace(recipe, along=VOLUMES)
        if way == "affine":
            target = Picture.of(self.target.required("add the layer whose grid you want"))
            image, recipe = onto(image, recipe, target.file)
            if len(target.shape) == len(recipe.parameters["shape"]) == len(picture.shape):
                placement = target.placement

        def layers(outcome: Outcome) -> list[LayerData]:
            if recipe.parameters.get("affine") is None:
                return self.layers_of(outcome, picture, truth)
            place = placement or Placement.at(outcome.output, picture.rgb)
            return [result_layer(outcome, picture.name, place, like=picture, truth=truth)]

        self.run_job(lambda: image_job(image, recipe), layers)

    def _on_way(self) -> None:
        for name in ("factor", "shape", "voxel_size"):
            self.form.fields[name].visible = name == self.way.value
        self.target.field.visible = self.way.value == "affine"
