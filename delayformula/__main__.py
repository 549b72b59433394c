"""``python -m delayformula``."""

from .cli import main

main()
