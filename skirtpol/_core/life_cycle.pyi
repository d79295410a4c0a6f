# This module has only C functions; transport calls them.
