"""The likelihood of a family that has a total, arranged once for a triangle so that it is quick to repeat."""
