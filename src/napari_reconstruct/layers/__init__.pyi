from ._designs import Canvas as Canvas
from ._masks import (
    REGION_OF as REGION_OF,
    box_of_last_shape as box_of_last_shape,
    fits_picture as fits_picture,
    is_named_as_mask as is_named_as_mask,
    is_own_mask as is_own_mask,
    is_shared_mask as is_shared_mask,
    mask_fits_layer as mask_fits_layer,
    mask_reader as mask_reader,
    start_drawing as start_drawing,
    start_painting as start_painting,
)
from ._measurements import (
    MEASUREMENTS as MEASUREMENTS,
    TRUTH as TRUTH,
    LayerData as LayerData,
    columns_of as columns_of,
    ct_measurements_of as ct_measurements_of,
    has_rays as has_rays,
    has_values as has_values,
    in_scan_order as in_scan_order,
    is_kspace as is_kspace,
    numeric_features as numeric_features,
    scattered_of as scattered_of,
    shows_sinograms as shows_sinograms,
    stated_scan_options as stated_scan_options,
    stored_measurements as stored_measurements,
)
from ._opened import (
    has_channels as has_channels,
    opened_layers as opened_layers,
    split_channels as split_channels,
)
from ._pictures import Picture as Picture, box_in_view as box_in_view, crop as crop
from ._placement import Placement as Placement, Point as Point
from ._ranking import ranking_job as ranking_job
from ._results import (
    MAP as MAP,
    TEMPORARY as TEMPORARY,
    add_layer as add_layer,
    background_layer as background_layer,
    blending_like as blending_like,
    inputs_from as inputs_from,
    inputs_of as inputs_of,
    map_layer as map_layer,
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
from ._saving import save_image_of as save_image_of, save_measurements_of as save_measurements_of
from ._simulated import simulated_layers as simulated_layers
from ._visibility import (
    bring_into_view as bring_into_view,
    hide_for as hide_for,
    raise_to_top as raise_to_top,
    show_alone as show_alone,
    show_colorbar as show_colorbar,
)
