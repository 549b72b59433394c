"""The likelihood of the GDM, arranged once for a triangle so that each evaluation costs little."""
