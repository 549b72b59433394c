"""A fit as one netCDF file. The layout is described in docs/how-to/saving.md."""
