"""The registry of inpainting methods, and the options of `inpaint` as its steps pass them on."""

from dataclasses import dataclass

from ..core import Method, Registry


@dataclass(frozen=True)
class InpaintingMethod(Method):
    """Its code is a function from a `MaskedImage`, the options and a progress callback to the filled values.

    Attributes
    ----------
    context : int
        How many pixels around a hole it copies from, which a tile may not have.
    plane_bytes : int
        The further memory that it needs for each pixel of a plane.
    notes : str
        The import path of the function that returns its diagnostics, from the holes and their regions.
    """

    context: int = 0
    plane_bytes: int = 0
    notes: str = ""


# auto tries those that are ranked, and prefers the later rows.
METHODS = Registry(
    InpaintingMethod(
        "auto", "automatic", "holds out known pixels, and takes the method that predicts them best"
    ),
    InpaintingMethod(
        "window",
        "Radial basis functions (window)",
        "fits radial basis functions in a sliding window (Uhlir and Skala)",
        "inpainting._local_rbf:inpaint_window",
        options=("kernel", "window", "min_known", "scan"),
    ),
    InpaintingMethod(
        "steered",
        "Along edges (steered)",
        "follows edges and is fast",
        "inpainting._steered_kriging:inpaint_steered",
        cost=0,
    ),
    InpaintingMethod(
        "patch",
        "Similar patches (patch)",
        "learns from similar patches and is usually the most accurate",
        "inpainting._patch:inpaint_patch",
    ),
    InpaintingMethod(
        "texture",
        "Copied texture (texture)",
        "copies patches into wide holes: it looks real, but is invented, and auto never takes it",
        "inpainting._texture:inpaint_texture",
        is_ranked=False,
        context=64,  # room for a few periods of a coarse texture
        plane_bytes=300,  # its matches, their votes and its pyramid
        notes="inpainting._texture:make_texture_warnings",
    ),
)


@dataclass(frozen=True)
class InpaintingOptions:
    """The keywords of `inpaint`."""

    method: str
    kernel: str
    window: int
    min_known: int
    scan: str
    uncertainty: bool
    channel_axis: int | None
    spacing: float | tuple[float, ...] | None

    @property
    def algorithm(self) -> InpaintingMethod:
        return METHODS[self.method]
