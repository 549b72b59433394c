"""From a formula's text to blocks of coefficients, with their priors."""
