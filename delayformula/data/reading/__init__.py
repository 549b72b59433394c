"""From a file or data frame, by way of a table, to checked reports."""
