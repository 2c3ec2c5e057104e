"""Planning a scan: where to measure, what a measurement would give, and what fewer would cost."""

from ._blending import BlendingDesign
from ._dose import dose_study
from ._simulate import simulate_scan

__all__ = ["BlendingDesign", "dose_study", "simulate_scan"]
