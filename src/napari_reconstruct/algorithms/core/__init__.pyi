from ._cache import Cache as Cache
from ._checks import (
    as_mask as as_mask,
    as_numbers as as_numbers,
    channels_first as channels_first,
    find_missing as find_missing,
    find_missing_pixels as find_missing_pixels,
    float_type as float_type,
    load_values as load_values,
    per_axis as per_axis,
    restore_channels as restore_channels,
)
from ._compiled import compiled as compiled, inlined as inlined, set_cache_suffix as set_cache_suffix
from ._dct import (
    dct_frequencies as dct_frequencies,
    forward_dct as forward_dct,
    inverse_dct as inverse_dct,
    laplacian_spectrum as laplacian_spectrum,
)
from ._linear_systems import (
    back_substitute as back_substitute,
    cholesky as cholesky,
    cholesky_solve as cholesky_solve,
    forward_substitute as forward_substitute,
    pivoted_solve as pivoted_solve,
)
from ._memory import (
    available_memory as available_memory,
    check_pixel_count as check_pixel_count,
    require_memory as require_memory,
)
from ._methods import Method as Method, Registry as Registry, load_code as load_code
from ._nufft import Nufft as Nufft, Transform as Transform, make_spreader as make_spreader
from ._operation import (
    check_options as check_options,
    complete_docstring as complete_docstring,
    fill_defaults as fill_defaults,
    operation as operation,
    options_in as options_in,
    to_json_types as to_json_types,
)
from ._options import (
    DEGREES as DEGREES,
    ChannelAxis as ChannelAxis,
    Keyword as Keyword,
    Option as Option,
    Spacing as Spacing,
    UserFunction as UserFunction,
    keywords_of as keywords_of,
)
from ._partition import (
    MAX_TILE_VALUES as MAX_TILE_VALUES,
    Box as Box,
    Index as Index,
    Partition as Partition,
    Reader as Reader,
    Task as Task,
    Tile as Tile,
    TiledOperation as TiledOperation,
    Workers as Workers,
    assemble as assemble,
    execute as execute,
    grow_box as grow_box,
    in_stack as in_stack,
    place_in_stack as place_in_stack,
    run_sequentially as run_sequentially,
)
from ._plane import plane_terms as plane_terms
from ._progress import (
    Progress as Progress,
    Watcher as Watcher,
    announce_stage as announce_stage,
    current_watcher as current_watcher,
    duration_in_words as duration_in_words,
    is_compiling as is_compiling,
    monotonic_progress as monotonic_progress,
    stage as stage,
    subprogress as subprogress,
    watch_stages as watch_stages,
    with_progress as with_progress,
)
from ._pyramid import pair_sums as pair_sums, upsample as upsample
from ._radial_basis import (
    CUBIC as CUBIC,
    KERNELS as KERNELS,
    THIN_PLATE as THIN_PLATE,
    interpolate_table as interpolate_table,
    radial_basis as radial_basis,
    radial_basis_values as radial_basis_values,
)
from ._result import (
    Diagnostic as Diagnostic,
    InputError as InputError,
    Notes as Notes,
    Remedy as Remedy,
    Result as Result,
    Severity as Severity,
    describe_error as describe_error,
    has_code as has_code,
    is_warning as is_warning,
    make_note as make_note,
    make_warning as make_warning,
    reword as reword,
)
from ._threads import (
    poll_cancellation as poll_cancellation,
    run_chunks as run_chunks,
    silence_warnings as silence_warnings,
    single_threaded as single_threaded,
    thread_count as thread_count,
)
