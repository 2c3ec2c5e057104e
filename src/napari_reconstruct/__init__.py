"""Reconstruct images from incomplete or irregular data.

The public Python interface is `napari_reconstruct.algorithms` and `napari_reconstruct.io`. The rest is private.
"""

__version__ = "0.2.0"
