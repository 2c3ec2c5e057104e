from ._designs import DesignDomain as DesignDomain
from ._masks import (
    REGION_OF as REGION_OF,
    box_of_last_shape as box_of_last_shape,
    is_named_as_mask as is_named_as_mask,
    is_on_grid as is_on_grid,
    is_on_layer_grid as is_on_layer_grid,
    is_own_mask as is_own_mask,
    is_shared_mask as is_shared_mask,
    mask_reader as mask_reader,
    start_drawing as start_drawing,
    start_painting as start_painting,
)
from ._measurements import (
    MEASUREMENTS as MEASUREMENTS,
    TRUTH as TRUTH,
    LayerData as LayerData,
    ct_measurements_of as ct_measurements_of,
    griddable_columns as griddable_columns,
    has_rays as has_rays,
    has_values as has_values,
    is_kspace as is_kspace,
    is_sinogram_stack as is_sinogram_stack,
    numeric_features as numeric_features,
    scan_options_from_file as scan_options_from_file,
    scattered_of as scattered_of,
    stored_measurements as stored_measurements,
    to_scan_order as to_scan_order,
)
from ._opened import (
    has_channels as has_channels,
    opened_layers as opened_layers,
    split_channels as split_channels,
)
from ._pictures import Picture as Picture, box_in_view as box_in_view, crop as crop
from ._placement import Placement as Placement, ViewPoint as ViewPoint
from ._ranking import ranking_job as ranking_job
from ._results import (
    MAP as MAP,
    TEMPORARY as TEMPORARY,
    add_layer as add_layer,
    background_layer as background_layer,
    inputs_from as inputs_from,
    inputs_of as inputs_of,
    map_layer as map_layer,
    match_blending as match_blending,
    origin_of as origin_of,
    phase_layer as phase_layer,
    rays_layer as rays_layer,
    recipe_of as recipe_of,
    reconstruction_layer as reconstruction_layer,
    remember_inputs as remember_inputs,
    removed_layer as removed_layer,
    result_layer as result_layer,
    results_of as results_of,
)
from ._samples import rays as rays
from ._saving import make_image_saver as make_image_saver, make_measurements_saver as make_measurements_saver
from ._simulated import simulated_layers as simulated_layers
from ._visibility import (
    bring_into_view as bring_into_view,
    hide_for as hide_for,
    raise_to_top as raise_to_top,
    show_alone as show_alone,
    show_colorbar as show_colorbar,
)
