"""Recipes: the record of how a result was made, without the data. Old formats are migrated as they are read."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Literal, get_type_hints

from .. import __version__
from ..algorithms.core import Diagnostic, make_warning, to_json_types
from ._files import DamagedError, check_entries, check_format, has_type, make_damage_error

Options = dict[str, Any]

# The values that reproduce format 1's behaviour, for options that were added later.
CT_PREPARATION_1 = {
    "tilt": 0.0,
    "shear": 0.0,
    "separate_fans": True,
    "layers": False,
    "zingers": False,
    "blank_views": False,
    "drift": False,
}
MRI_OPTIONS_1 = {
    "delay": 0.0,
    "cartesian": False,
    "whiten": False,
    "virtual_coils": 0,
    "calibration": "smooth",
    "series": "apart",
}

RECIPE_FORMAT = 3

_REMEDY = "save the recipe again"

# The inputs that a step may have had beside its main one, by the names of the command's flags.
Need = Literal["mask", "like", "flat", "dark", "values_file", "sensitivities", "noise"]


def migrate_format_1(operation: str, parameters: Options, preparation: Options) -> tuple[Options, Options]:
    """Return the parameters and the preparation with which today's functions give that recipe's image."""
    if operation in ("reconstruct_ct", "reconstruct_mri") and parameters.get("method", "auto") == "auto":
        parameters = {"effort": "classic"} | parameters
    if operation == "reconstruct_ct":
        preparation = CT_PREPARATION_1 | preparation
    elif operation == "reconstruct_mri":
        parameters = MRI_OPTIONS_1 | parameters
        if parameters.get("support", "auto") == "auto":
            parameters["support"] = "classic"
    elif operation == "resample":
        parameters = {"shrink": "least-squares"} | parameters
    elif operation == "grid_points":
        parameters = {"geographic": False} | parameters
        if parameters.get("kernel", "auto") != "auto":
            parameters = {"merge": 0.0, "gap": 0.0} | parameters
    return parameters, preparation


@dataclass(frozen=True)
class Recipe:
    """One call of a public function, and the calls that made its input.

    Attributes
    ----------
    operation : str
        The function's name in `napari_reconstruct.algorithms`.
    parameters : dict
        Its options.
    preparation : dict
        The options of the step that turns raw data into its inputs: `prepare_scan` before
        `reconstruct_ct`, `find_mask` before `inpaint`. Empty where there is no such step.
    stack_axes : int, optional
        How many axes of an image are worked through slice by slice: the first ones, unless `along` says more.
        The options describe one slice.
    reading : dict
        What the user supplied where the file was silent, such as `angles`, by the command line's names.
    along : str
        The names of the axes of one slice, in the order in which the options list them. With neither this nor
        `stack_axes`, the image's axes decide.
    whole : bool
        Whether a large slice is taken whole, as format 1 did, and not in tiles. The two fills differ slightly.
    format : int
        The version of the stored form that it was read from.
    history : tuple of Recipe
        The earlier steps, the first one first.
    steps : tuple of Recipe
        Those, and then this one.
    warnings : tuple of Diagnostic
        Those that this step gave.
    needs : tuple of str
        The further inputs that this step had, such as ``"mask"`` or ``"flat"``. They are no part of the recipe.
    given : dict, optional
        The ``"parameters"`` and the ``"preparation"`` as the user gave them, before anything was chosen.

    References
    ----------
    Described under "Our own formats" in docs/stored-formats.md.

    Examples
    --------
    >>> from napari_reconstruct import algorithms
    >>> recipe = Recipe("resample", {"factor": 2, "order": 0})
    >>> getattr(algorithms, recipe.operation)([1.0, 2.0], **recipe.parameters).image
    array([1., 1., 2., 2.])
    """

    operation: str
    parameters: dict[str, Any] = field(default_factory=dict)
    preparation: dict[str, Any] = field(default_factory=dict)
    stack_axes: int | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    along: str = ""
    whole: bool = False
    format: int = field(default=RECIPE_FORMAT, compare=False)
    history: tuple["Recipe", ...] = ()
    warnings: tuple[Diagnostic, ...] = field(default=(), compare=False)
    needs: tuple[Need, ...] = field(default=(), compare=False)
    given: dict[str, Any] | None = field(default=None, compare=False)

    # What `reading` may hold: the flags of the command that say how to read an input.
    _READING: ClassVar[dict[str, type]] = {
        "angles": str,
        "endpoint": bool,
        "angle_unit": str,
        "projections": str,
        "keys": str,
        "flat": str,
        "dark": str,
        "value": str,
        "samples": str,
        "weights": str,
        "trajectory": str,
        "sensitivities": str,
        "noise": str,
        "layout": str,
        "scene": str,
    }

    @property
    def is_for_slices(self) -> bool:
        """Whether it was made slice by slice, or on a 2D image, so that it serves each slice of a stack."""
        sizes = (self.parameters.get(name) for name in ("spacing", "n_basis", "shape"))
        return bool(self.stack_axes) or any(
            isinstance(size, list | tuple) and len(size) == 2 for size in sizes
        )

    @property
    def steps(self) -> tuple["Recipe", ...]:
        """Every step from the raw input to the result, each without a history of its own."""
        return (*self.history, replace(self, history=()))

    def to_record(self) -> dict[str, Any]:
        """Return the stored form, fit for JSON."""
        entries = vars(self) | {
            "history": [step.to_record() for step in self.history],
            "warnings": [str(warning) for warning in self.warnings],
            "warning_codes": [warning.code for warning in self.warnings],
        }
        return {"format": self.format, "version": __version__} | to_json_types(entries)

    @classmethod
    def from_record(cls, record: Any) -> "Recipe":
        """Read the stored form, with an old one's options in today's terms. Other entries are passed over."""
        if not isinstance(record, dict) or type(record.get("format")) is not int or "operation" not in record:
            raise DamagedError("This is not a napari-reconstruct recipe; choose one saved from a result.")
        check_format("The recipe", record["format"], RECIPE_FORMAT)
        if record["format"] < 1:
            raise make_damage_error("format", "The recipe", _REMEDY)
        entries = {entry.name: record[entry.name] for entry in fields(cls) if entry.name in record}
        if record["format"] < 3 and "needs" not in entries:
            # Those formats do not say whether there was a mask. Inpainting nearly always has one.
            entries["needs"] = ["mask"] if entries["operation"] == "inpaint" else []
        entries["warnings"] = _read_warnings(record)
        check_entries(entries, get_type_hints(cls) | {"history": list[dict]}, "The recipe", _REMEDY)
        check_entries(entries.get("reading", {}), cls._READING, "The recipe's reading", _REMEDY)
        check_entries(
            entries.get("given") or {}, {"parameters": dict, "preparation": dict}, "The recipe", _REMEDY
        )
        earlier = entries.pop("history", ())
        if any(step.get("history") for step in earlier):
            raise make_damage_error("history", "The recipe", _REMEDY)
        entries["needs"] = tuple(entries.get("needs", ()))
        recipe = cls(**entries, history=tuple(map(cls.from_record, earlier)))
        if recipe.format > 1:
            return recipe
        parameters, preparation = migrate_format_1(recipe.operation, recipe.parameters, recipe.preparation)
        return replace(recipe, parameters=parameters, preparation=preparation)


def _read_warnings(record: dict[str, Any]) -> tuple[Diagnostic, ...]:
    """Return a record's warnings. A layer's record of format 2 has no codes, so they get the code "stored"."""
    texts = record.get("warnings", [])
    if not has_type(texts, list[str]):
        raise make_damage_error("warnings", "The recipe", _REMEDY)
    codes = record.get("warning_codes", ["stored"] * len(texts))
    if not has_type(codes, list[str]) or len(codes) != len(texts):
        raise make_damage_error("warning_codes", "The recipe", _REMEDY)
    return tuple(map(make_warning, codes, texts))
