"""A figure as the bytes of an image file."""

from __future__ import annotations

import base64
import io

import matplotlib.pyplot as plt
import numpy as np

from .panels import Panels


def figure_bytes(axes: Panels, kind: str, dpi: int = 130) -> bytes:
    """Render a plot and close it."""
    figure, buffer = np.ravel(np.asarray(axes, object))[0].figure, io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi)
    plt.close(figure)
    return buffer.getvalue()


def image_source(axes: Panels, dpi: int) -> str:
    """Render a plot for the ``src`` of an HTML image, and close it."""
    return f"data:image/png;base64,{base64.b64encode(figure_bytes(axes, 'png', dpi)).decode()}"
