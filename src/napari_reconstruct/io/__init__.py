"""Files to arrays with named axes, and back. The names in `__all__` are public; the others serve this package."""

from ._axes import (
    UNNAMED as UNNAMED,
    Axis,
    common_unit as common_unit,
    convert_axis as convert_axis,
    deduplicate_axis_names as deduplicate_axis_names,
    innermost_space_axes as innermost_space_axes,
    label_of as label_of,
    length_unit as length_unit,
    long_unit as long_unit,
    make_valid_axis as make_valid_axis,
    name_for as name_for,
    names_of as names_of,
    parse_names as parse_names,
    rename_axis as rename_axis,
    short_unit as short_unit,
    space_axes as space_axes,
    unit_factor as unit_factor,
    usual_order as usual_order,
)
from ._files import (
    check_format as check_format,
    file_ending as file_ending,
    file_stem as file_stem,
    track_files_read as track_files_read,
    translate_read_errors as translate_read_errors,
)
from ._formats import ALL_ENDINGS as ALL_ENDINGS, ENDINGS as ENDINGS
from ._image import (
    Header as Header,
    NamedImage,
    channel_axis as channel_axis,
    header_of as header_of,
    pyramid_levels as pyramid_levels,
    reorder_axes as reorder_axes,
    slice_grid as slice_grid,
    with_affine as with_affine,
    with_header as with_header,
    with_layout as with_layout,
    with_notes as with_notes,
)
from ._images import (
    check_output as check_output,
    is_folder as is_folder,
    open_scenes as open_scenes,
    read_image,
    read_mask,
    read_recipe,
    write_image,
    write_recipe as write_recipe,
)
from ._lazy import (
    chunk_shape as chunk_shape,
    is_large as is_large,
    ranks as ranks,
    transpose_lazily as transpose_lazily,
)
from ._measurements import KSpace, Measurements as Measurements, Rays, Scan, Scattered
from ._open import (
    is_array_name as is_array_name,
    is_for_viewer as is_for_viewer,
    is_series as is_series,
    open_any as open_any,
    open_images as open_images,
    open_kspace as open_kspace,
    open_measurements as open_measurements,
    read_kspace,
    read_points,
    read_rays,
    read_scan,
)
from ._patient_space import image_from_mri as image_from_mri
from ._recipe import (
    CT_PREPARATION_1 as CT_PREPARATION_1,
    MRI_OPTIONS_1 as MRI_OPTIONS_1,
    Recipe,
    migrate_format_1 as migrate_format_1,
)
from ._saved_measurements import SAVED_ENDING as SAVED_ENDING, save_measurements as save_measurements
from ._stream import Mosaic as Mosaic, Stream as Stream
from ._writing import (
    abandon_writes as abandon_writes,
    check_distinct_paths as check_distinct_paths,
    check_target as check_target,
    lock_output as lock_output,
    put_in_place as put_in_place,
    remove as remove,
    translate_write_errors as translate_write_errors,
    write_atomically as write_atomically,
)
from .images._formats import OUTPUT_ENDINGS as OUTPUT_ENDINGS
from .images._mrc import MRC_ENDINGS as MRC_ENDINGS
from .images._record import RECORD_KEY as RECORD_KEY
from .images._zarr import ZarrWriter as ZarrWriter, open_array as open_array
from .infer._mask_polarity import binarize_mask as binarize_mask
from .scans._angles import with_angles as with_angles
from .scans._from_images import could_be_scan as could_be_scan, scan_from_image as scan_from_image
from .tables._design import read_design as read_design, write_design as write_design
from .tables._table import write_table as write_table

__all__ = [
    "Axis",
    "KSpace",
    "NamedImage",
    "Rays",
    "Recipe",
    "Scan",
    "Scattered",
    "read_image",
    "read_kspace",
    "read_mask",
    "read_points",
    "read_rays",
    "read_recipe",
    "read_scan",
    "write_image",
]
