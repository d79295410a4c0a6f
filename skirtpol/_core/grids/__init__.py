"""One module for each kind of grid, behind the table of functions in dust_grid."""
