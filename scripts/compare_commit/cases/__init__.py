"""The cases, in a file for each domain.

A case is a function that runs in an empty folder and returns what is to be compared. It uses public names only,
and makes its inputs without the product, so that both sides get the same bytes.
"""

from . import commands, ct, files, images, mri, points, real_data  # noqa: F401
from ._registry import CASES as CASES
