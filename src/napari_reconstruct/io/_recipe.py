"""A recipe: what was done to make a result, without the data."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, get_type_hints

from .. import __version__
from ..algorithms.core import plain
from ._entries import DamagedError, check_entries, damaged
from ._files import check_format

RECIPE_FORMAT = 2

_REMEDY = "save the recipe again"


@dataclass(frozen=True)
class Recipe:
    """One call of a public function.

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

    References
    ----------
    Described under "Our own formats" in docs/formats.md.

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

    # What `reading` may hold: those flags of the command that settle how to read an input.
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

    def to_record(self) -> dict[str, Any]:
        """Return the stored form, fit for JSON."""
        return {"format": self.format, "version": __version__} | plain(vars(self))

    @classmethod
    def from_record(cls, record: Any) -> "Recipe":
        """Read the stored form. Further entries, such as a layer's scores, are passed over."""
        if not isinstance(record, dict) or type(record.get("format")) is not int or "operation" not in record:
            raise DamagedError("This is not a napari-reconstruct recipe; choose one saved from a result.")
        check_format("The recipe", record["format"], RECIPE_FORMAT)
        if record["format"] < 1:
            raise damaged("format", "The recipe", _REMEDY)
        entries = {entry.name: record[entry.name] for entry in fields(cls) if entry.name in record}
        check_entries(entries, get_type_hints(cls), "The recipe", _REMEDY)
        check_entries(entries.get("reading", {}), cls._READING, "The recipe's reading", _REMEDY)
        return cls(**entries)
