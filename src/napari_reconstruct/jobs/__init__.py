"""Jobs: one operation on one input, split into slices or frames. Widgets and commands both use them. Private."""

from ._batch import FileRun as FileRun, files_in as files_in
from ._ct_jobs import ct_job as ct_job
from ._from_files import (
    NO_FILE as NO_FILE,
    open_ct_job as open_ct_job,
    open_image_for as open_image_for,
    open_image_job as open_image_job,
    open_mri_job as open_mri_job,
    replay_run as replay_run,
    required_inputs as required_inputs,
)
from ._image_job import ImageJob as ImageJob, is_unchanged as is_unchanged
from ._input_files import Inputs as Inputs, Origin as Origin, locate_input_files as locate_input_files
from ._job import Job as Job, Outcome as Outcome
from ._match_grid import align_to_reference as align_to_reference, resample_onto as resample_onto
from ._migration import (
    migrate_for_image as migrate_for_image,
    migrate_for_measurements as migrate_for_measurements,
)
from ._mri_job import mri_job as mri_job
from ._operations import (
    OPERATIONS as OPERATIONS,
    Operation as Operation,
    step_name as step_name,
    warnings_in as warnings_in,
    with_required_inputs as with_required_inputs,
)
from ._points_job import points_job as points_job
from ._previews import (
    Preview as Preview,
    Sweep as Sweep,
    slab_for_view as slab_for_view,
    sweep_centers as sweep_centers,
)
from ._run import rank_job_methods as rank_job_methods, run as run, run_one as run_one
from ._scan_job import ScanJob as ScanJob
from ._scripts import command_for as command_for, python_for as python_for
from ._slicing import ALL_AXES as ALL_AXES, PLANES as PLANES, VOLUMES as VOLUMES
from ._tiled import image_job as image_job
from ._to_file import run_to_file as run_to_file
from ._wording import (
    as_command as as_command,
    as_python as as_python,
    chosen_options as chosen_options,
    format_report as format_report,
    format_warnings as format_warnings,
    label_values as label_values,
)
from ._workers import connect_to_cluster as connect_to_cluster
