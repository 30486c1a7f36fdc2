"""MRD (ISMRMRD) files, in their HDF5 form."""
