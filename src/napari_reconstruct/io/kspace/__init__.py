"""Readers of MRI raw data: BART, fastMRI and other HDF5 files, ISMRMRD, and Siemens twix."""
