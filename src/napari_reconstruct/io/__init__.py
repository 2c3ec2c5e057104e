"""Files to arrays with named axes, and back. The names in `__all__` are public; the others serve this package."""

from ._axes import (
    UNNAMED as UNNAMED,
    Axis,
    common_unit as common_unit,
    factor as factor,
    in_unit as in_unit,
    innermost as innermost,
    label_of as label_of,
    length_unit as length_unit,
    long_unit as long_unit,
    name_for as name_for,
    names_of as names_of,
    parse_names as parse_names,
    renamed as renamed,
    short_unit as short_unit,
    space_axes as space_axes,
    stated as stated,
    usual_order as usual_order,
    without_repeats as without_repeats,
)
from ._files import (
    check_format as check_format,
    ending as ending,
    files_read as files_read,
    reading as reading,
    stem as stem,
)
from ._formats import ALL_ENDINGS as ALL_ENDINGS, ENDINGS as ENDINGS
from ._image import (
    Header as Header,
    NamedImage,
    channel_axis as channel_axis,
    header_of as header_of,
    levels_of as levels_of,
    part_of as part_of,
    reordered as reordered,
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
from ._lazy import chunks_of as chunks_of, is_large as is_large, ranks as ranks, rearranged as rearranged
from ._measurements import KSpace, Measurements as Measurements, Rays, Scan, Scattered
from ._open import (
    is_for_viewer as is_for_viewer,
    is_series as is_series,
    names_array as names_array,
    open_any as open_any,
    open_images as open_images,
    open_kspace as open_kspace,
    open_measurements as open_measurements,
    read_kspace,
    read_points,
    read_rays,
    read_scan,
)
from ._patient_space import image_of as image_of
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
    check_apart as check_apart,
    check_target as check_target,
    claimed as claimed,
    put_in_place as put_in_place,
    remove as remove,
    writing as writing,
    written_whole as written_whole,
)
from .images._formats import OUTPUT_ENDINGS as OUTPUT_ENDINGS
from .images._mrc import MRC_ENDINGS as MRC_ENDINGS
from .images._record import RECORD_KEY as RECORD_KEY
from .images._zarr import Store as Store, open_array as open_array
from .infer._mask_polarity import marks_of as marks_of
from .scans._angles import with_angles as with_angles
from .scans._from_images import could_be_scan as could_be_scan, scan_of as scan_of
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
