"""From text to a parsed formula. Needs no data, and runs none of the text."""
