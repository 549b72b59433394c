"""Where installed commands find `main`."""

from .app.cli.main import main

__all__ = ["main"]
