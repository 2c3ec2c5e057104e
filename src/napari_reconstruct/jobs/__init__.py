"""The work that widgets and commands share: one operation on one input, cut into items. Private."""

from ._batch import FileRun as FileRun, files_in as files_in
from ._ct_jobs import ct_job as ct_job
from ._from_files import (
    NO_FILE as NO_FILE,
    needs_of as needs_of,
    open_ct_job as open_ct_job,
    open_image_for as open_image_for,
    open_image_job as open_image_job,
    open_mri_job as open_mri_job,
    replay_run as replay_run,
)
from ._image_job import ImageJob as ImageJob, is_unchanged as is_unchanged
from ._input_files import Inputs as Inputs, Origin as Origin, on_disk as on_disk
from ._job import Job as Job, Outcome as Outcome
from ._match_grid import in_space_of as in_space_of, onto as onto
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
    with_needs as with_needs,
)
from ._points_job import points_job as points_job
from ._previews import (
    Preview as Preview,
    Sweep as Sweep,
    center_sweep as center_sweep,
    slab_about as slab_about,
)
from ._run import ranked as ranked, run as run, run_one as run_one
from ._scan_job import ScanJob as ScanJob
from ._scripts import command_for as command_for, python_for as python_for
from ._slicing import ALL_AXES as ALL_AXES, PLANES as PLANES, VOLUMES as VOLUMES
from ._tiled import image_job as image_job
from ._to_file import run_to_file as run_to_file
from ._wording import (
    as_command as as_command,
    as_python as as_python,
    chosen_options as chosen_options,
    labelled as labelled,
    report as report,
    warnings_of as warnings_of,
)
from ._workers import cluster_at as cluster_at
