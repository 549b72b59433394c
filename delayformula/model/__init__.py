"""Terms and a likelihood, joined into a model of one triangle."""
