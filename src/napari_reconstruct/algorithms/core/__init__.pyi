from ._cache import Cache as Cache
from ._checks import (
    as_mask as as_mask,
    as_numbers as as_numbers,
    channels_first as channels_first,
    computed as computed,
    float_type as float_type,
    missing as missing,
    missing_pixels as missing_pixels,
    per_axis as per_axis,
    restore_channels as restore_channels,
)
from ._compiled import compiled as compiled, inlined as inlined, set_cache_suffix as set_cache_suffix
from ._dct import (
    frequencies as frequencies,
    from_cosines as from_cosines,
    laplacian_spectrum as laplacian_spectrum,
    to_cosines as to_cosines,
)
from ._linear_systems import (
    backwards as backwards,
    cholesky as cholesky,
    cholesky_solve as cholesky_solve,
    forwards as forwards,
    pivoted_solve as pivoted_solve,
)
from ._memory import (
    available_memory as available_memory,
    countable as countable,
    require_memory as require_memory,
)
from ._methods import Method as Method, Registry as Registry, load_code as load_code
from ._nufft import Nufft as Nufft, Transform as Transform, spreading as spreading
from ._operation import (
    checked as checked,
    documented as documented,
    operation as operation,
    options_in as options_in,
    plain as plain,
    resolve as resolve,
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
    MOST_VALUES as MOST_VALUES,
    Box as Box,
    Index as Index,
    Large as Large,
    Partition as Partition,
    Reader as Reader,
    Task as Task,
    Tile as Tile,
    Workers as Workers,
    assemble as assemble,
    execute as execute,
    grown as grown,
    in_sequence as in_sequence,
    in_stack as in_stack,
    place_in_stack as place_in_stack,
)
from ._plane import plane_terms as plane_terms
from ._progress import (
    Progress as Progress,
    Watcher as Watcher,
    announce as announce,
    duration_in_words as duration_in_words,
    each as each,
    is_compiling as is_compiling,
    never_back as never_back,
    span as span,
    stage as stage,
    watched as watched,
    watcher as watcher,
)
from ._pyramid import enlarged as enlarged, pair_sums as pair_sums
from ._radial_basis import (
    CUBIC as CUBIC,
    KERNELS as KERNELS,
    THIN_PLATE as THIN_PLATE,
    look_up as look_up,
    radial as radial,
    radial_values as radial_values,
)
from ._result import (
    Diagnostic as Diagnostic,
    InputError as InputError,
    Notes as Notes,
    Remedy as Remedy,
    Result as Result,
    Severity as Severity,
    has_code as has_code,
    is_warning as is_warning,
    make_note as make_note,
    make_warning as make_warning,
    reword as reword,
    sentence as sentence,
)
from ._threads import (
    pulsing as pulsing,
    run_chunks as run_chunks,
    silence_warnings as silence_warnings,
    single_threaded as single_threaded,
    thread_count as thread_count,
)
