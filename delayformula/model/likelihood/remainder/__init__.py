"""The cases of a row that are still to be reported: summed out, or drawn."""
