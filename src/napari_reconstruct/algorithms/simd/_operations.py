"""The vector operations in use: LLVM's if they work, or else the reference ones. Importing this decides."""

import os
import warnings
from types import ModuleType

from ..core import set_cache_suffix

_SWITCH = "NAPARI_RECONSTRUCT_NO_SIMD"


def _load_intrinsics() -> ModuleType | None:
    if os.environ.get(_SWITCH, "") not in ("", "0"):
        return None
    try:
        from . import _intrinsics
        from ._self_test import check_operations

        check_operations()
    except Exception as error:  # a change in numba's internals can raise anything
        warnings.warn(
            f"The SIMD kernels do not work with this numba and llvmlite ({_describe(error)}), so reference "
            f"kernels take over. Results are the same, but slower. Set {_SWITCH}=1 to skip this attempt.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    return _intrinsics


def _load_reference() -> ModuleType:
    from . import _reference

    # Every kernel that uses vectors is defined later, since its module imports them first.
    set_cache_suffix("_reference")
    return _reference


def _describe(error: Exception) -> str:
    """Return the cause in one line. numba puts the stages of its pipeline before it, and source code after."""
    lines = [line.strip() for line in str(error).splitlines()]
    causes = [line for line in lines if line and not line.startswith("Failed in ")]
    return ": ".join([type(error).__name__, *causes[:1]])


_simd = _load_intrinsics()
_chosen = _simd or _load_reference()

IS_REFERENCE = _simd is None

add_product = _chosen.add_product
at_most = _chosen.at_most
count_bits = _chosen.count_bits
counting = _chosen.counting
larger = _chosen.larger
load = _chosen.load
load_half = _chosen.load_half
picked = _chosen.picked
repeat = _chosen.repeat
repeat_at = _chosen.repeat_at
store = _chosen.store
store_half = _chosen.store_half
summed = _chosen.summed
trailing_zeros = _chosen.trailing_zeros
transpose = _chosen.transpose
whole_part = _chosen.whole_part
