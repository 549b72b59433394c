"""From parsed terms to blocks of coefficients, each with a design and a prior. Knows no likelihood."""
