"""MRI from any k-space trajectory."""

from ._held_back import HeldBack
from ._reconstruct import plan_mri, reconstruct_mri

__all__ = ["HeldBack", "plan_mri", "reconstruct_mri"]
