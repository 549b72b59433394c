"""The page's plots, held inside it. Each is drawn at the size that it is shown, to keep its text legible."""

from __future__ import annotations

from html import escape

import matplotlib.pyplot as plt

from ..figures.fits import nowcast
from ..figures.rendering import image_source
from ..results.posterior import Posterior


def _source(
    posterior: Posterior, horizon: int, counted: str, group: str | None, size: tuple[float, float]
) -> str:
    _, axes = plt.subplots(figsize=size, layout="constrained")
    nowcast(posterior, horizon, total=group is None, groups=group, ax=axes, target=counted)
    calendar = posterior.spec.data.calendar
    is_span = calendar.dated and calendar.step not in ("day", "month")
    axes.set(
        xlabel=f"{calendar.step.capitalize()} {'ending' if calendar.labels_ends else 'beginning'}" * is_span
    )
    if (legend := axes.get_legend()) is not None:  # the caption stands in for it
        legend.remove()
    return image_source(axes, 170)


def of_all(posterior: Posterior, horizon: int, counted: str) -> str:
    """With a narrower one for a phone."""
    wide, narrow = (_source(posterior, horizon, counted, None, size) for size in ((7.5, 3.2), (3.8, 2.9)))
    meaning = f"{escape(counted)} reported so far, and the estimate of what they will become"
    return (
        f'<picture><source media="screen and (max-width: 36rem)" srcset="{narrow}">'
        f'<img alt="{meaning}" src="{wide}"></picture>'
    )


def of_group(posterior: Posterior, horizon: int, counted: str, group: str) -> str:
    source = _source(posterior, horizon, counted, group, (3.6, 2.4))
    return f'<img alt="The estimate for {escape(group)}" src="{source}">'
