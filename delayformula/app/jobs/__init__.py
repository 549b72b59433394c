"""A nowcast from a file, as values. The command line and the daily routine both fill in these options."""
