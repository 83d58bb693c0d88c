"""The analysis methods, one a file. None knows of TOML, HDF5, the terminal or mpi4py."""
