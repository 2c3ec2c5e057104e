"""Filling the holes of an image."""

from ._find_mask import find_mask
from ._hiding import hidden_like
from ._inpaint import inpaint

__all__ = ["find_mask", "hidden_like", "inpaint"]
