"""A nowcast that replays its own past, to weigh candidate models and to correct their spread."""
