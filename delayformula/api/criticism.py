"""What `Fit.check` returns."""

from __future__ import annotations

import textwrap
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from delayformula.results.criticism.account import account
from delayformula.results.posterior import Posterior
from delayformula.support.markup import card

if TYPE_CHECKING:
    from delayformula.output.figures.panels import Panels


class Criticism:
    """What a fitted model leaves unexplained, the strongest pattern first. Print it."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._account = posterior, account(posterior)

    @property
    def suggestions(self) -> list[str]:
        """Changes that `Model.update` and `Fit.update` accept, the best first."""
        return [finding.change for finding in self._account.findings if finding.change]

    @property
    def tried(self) -> pd.DataFrame:
        """Every `pattern` that was looked for, its `evidence` as a log Bayes factor, and its `change`."""
        return pd.DataFrame(self._account.tried)[["pattern", "evidence", "change"]]

    def plot(self) -> Panels:
        """The residuals that show each finding; or, with none, how the residuals are distributed."""
        from delayformula.output.figures.residuals import findings  # matplotlib is slow to import

        return findings(self._posterior, self._account.findings)

    def _headline(self) -> str:
        found, count = len(self._account.findings), len(self._account.tried)
        if not found:
            return f"None of the {count} patterns that were looked for stands out."
        return f"Of {count} patterns that were looked for, {found} stand{'s' * (found == 1)} out."

    def _notes(self) -> list[str]:
        findings, idle, posterior = self._account.findings, self._account.idle, self._posterior
        notes = {
            "The computation is doubtful, and so this is too. See fit.diagnostics().": posterior.problems,
            "This is of the model that leads the ensemble.": posterior.members,
            "Until the dispersion is mended, other patterns cannot be told from noise.": any(
                each.hides_others for each in findings
            ),
            f"These terms do next to nothing here: {', '.join(idle)}.": idle,
            "Make the first change with fit.update(), and check again.": self.suggestions,
        }
        return [text for text, applies in notes.items() if applies]

    def __repr__(self) -> str:
        lines = [self._headline()]
        for i, each in enumerate(self._account.findings, start=1):
            text = f"{i}. {each.pattern} {each.detail}".strip() + f" (evidence {each.evidence:,.0f})"
            lines += [
                "",
                textwrap.fill(text, 110, subsequent_indent="   "),
                *[f"   Try {each.change!r}"] * bool(each.change),
            ]
        notes = [textwrap.fill(note, 110) for note in self._notes()]
        return "\n".join([*lines, *[""] * bool(notes), *notes])

    def _repr_html_(self) -> str:
        from delayformula.output.figures.panels import image_source

        items = "".join(
            f"<li><strong>{escape(each.pattern)}</strong> {escape(each.detail)}"
            + f" (evidence {each.evidence:,.0f})"
            + f"<br/>Try <code>{escape(each.change or '')}</code>" * bool(each.change)
            + "</li>"
            for each in self._account.findings
        )
        image = f'<img alt="Residuals" style="max-width:100%" src="{image_source(self.plot(), 90)}"/>'
        return card(self._headline(), {}, notes=self._notes(), html=f"<ol>{items}</ol>{image}")
