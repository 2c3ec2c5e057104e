"""Reconstruct images from incomplete or irregular data.

The public Python interface is `napari_reconstruct.algorithms`. The other subpackages are private.
"""

__version__ = "0.1.0"
