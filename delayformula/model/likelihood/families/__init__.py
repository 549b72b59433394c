"""One file for each way that a total and its split over delays can be distributed."""
