"""One file for each kind of file that a fit can be written as."""
