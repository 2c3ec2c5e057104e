"""Public files that are no part of the project. These cases are skipped where the files are absent."""

from napari_reconstruct import io

from ._command import run_command
from ._registry import case


@case("real tooth.h5", data=["ct/tooth.h5"], line="ct {} -o out.tif")
@case(
    "real tooth.h5 wrong center",
    data=["ct/tooth.h5"],
    expects="warning",
    line="ct {} -o out.tif --center 320 --slices 0:1",
)
@case(
    "real neutron sinogram",
    data=["ct/sinogram_360_neutron_image.tif"],
    line="ct {} -o out.tif --angles 0:360 --endpoint --method fbp",
)
@case(
    "real htc2022_ta_full.mat",
    data=["ct/htc2022_ta_full.mat"],
    line="ct {} -o out.tif --method fbp --binning 2",
)
@case("real chip.txrm", data=["ct/chip.txrm"], line="ct {} -o out.tif --method fbp --binning 2 --slices 4:6")
@case("real und2x2.cfl", data=["mri/cartesian/und2x2.cfl"], line="mri {} -o out.tif")
@case(
    "real smallfov.cfl",
    data=["mri/cartesian/smallfov.cfl"],
    line="mri {} -o out.zarr --method iterative --iterations 5",
)
@case("real gre.dat", data=["mri/cartesian/gre.dat"], line="mri {} -o out.nii.gz")
@case("real se_t1_sag_data.mat", data=["mri/cartesian/se_t1_sag_data.mat"], line="mri {} -o out.tif")
@case("real rt_spiral.mat", data=["mri/rt_spiral.mat"], line="mri {} -o out.zarr")
@case(
    "real radial_cardiac_25_projections.mat",
    data=["mri/radial_cardiac_25_projections.mat"],
    line="mri {} -o out.tif --method gridding",
)
@case(
    "real new_orleans.png",
    data=["images/new_orleans.png", "images/new_orleans_mask.png"],
    line="inpaint {} {} -o out.png",
)
@case("real worms_well.tif", data=["images/worms_well.tif"], line="smooth {} -o out.tif --give corrected")
@case("real chris_PD.nii.gz", data=["images/chris_PD.nii.gz"], line="resample {} -o out.nii --voxel-size 4")
@case(
    "real sic97_rainfall.csv",
    data=["points/sic97_rainfall.csv"],
    line="grid {} -o out.tif --shape 40,60 --uncertainty",
)
def run_on_files(*paths, line):
    return run_command(line, *paths)


@case("real hela-cells.tif", data=["images/hela-cells.tif"], reader="read_image")
@case("real two_positions.ome.tif", data=["images/two_positions.ome.tif"], reader="read_image")
@case("real tiff_folder", data=["ct/tiff_folder"], reader="read_scan")
@case("real ksp.cfl", data=["mri/bart/ksp.cfl"], reader="read_kspace")
@case("real california-gps.csv", data=["points/california-gps.csv"], reader="read_points")
def read_file(path, reader):
    return getattr(io, reader)(path)
