"""Preprocessing: from the counts that a scanner delivers to line integrals and their geometry.

`_estimate_corrections` chooses the corrections from a few detector rows, and `_corrected` applies them to any rows.

- `_flat_field`: flat-field and dark-field correction, and the logarithm
- `_signal_type`: whether the data are counts or attenuation
- `_open_beam`: the beam's level without a flat field, its drift, blank views and collimator shadows
- `_zingers`: outlier removal
- `_stripes`: ring artifact removal
- `_center_of_rotation`: center finding in one sinogram, by `_opposing_rays` or by centroids
- `_rotation_axis`: the center, the tilt and the direction of rotation, from several rows
- `_fans_or_cone`: whether the rows are one cone beam or separate fan beams
- `_hardening`: beam hardening
"""
