"""Computed tomography from any set of lines."""

from ._center import find_center
from ._counts import attenuation
from ._lines import Lines
from ._prepare import prepare_scan
from ._reconstruct import reconstruct_ct
from ._transform import backproject, project

__all__ = ["Lines", "attenuation", "backproject", "find_center", "prepare_scan", "project", "reconstruct_ct"]
