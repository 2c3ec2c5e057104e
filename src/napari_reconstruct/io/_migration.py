"""The options that an old recipe left out, because its release had no other way. They are added when it is read."""

from typing import Any

Options = dict[str, Any]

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
