"""Write text into HTML, LaTeX, plots and CSV files so that it stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

_COMMON_NOUN = re.compile(  # unlike "Ebola cases", these need no capital inside a sentence
    r"(Deaths|Cases|Admissions|Hospitali[sz]ations|Tests|Visits|Notifications|Infections|Reports|Positives|Samples"
    r"|Onsets|Patients|Consultations|Attendances|New|Confirmed|Hospital|Positive|Daily|Weekly|Total)\b",
    re.IGNORECASE,
)
_LEFT = 'style="text-align:left;padding:2px 12px 2px 0;vertical-align:top"'


def card(
    title: str,
    facts: Mapping[str, str],
    tables: Iterable[pd.DataFrame] = (),
    notes: Iterable[str] = (),
    cautions: Iterable[str] = (),
    html: str = "",
) -> str:
    """A compact summary for a notebook. Everything but `html` is escaped."""
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for name, text in facts.items()
    )
    parts = [f"<strong>{escape(title)}</strong>", f"<table>{rows}</table>", html]
    parts += [table.to_html(border=0, float_format="{:,.2f}".format, max_rows=40) for table in tables]
    parts += [f"<p>{escape(note)}</p>" for note in notes]
    parts += [
        f'<p style="border-left:4px solid #d55e00;padding-left:8px">{escape(text)}</p>' for text in cautions
    ]
    # MathJax reads text nodes after entities are decoded, but never across the edge of an element.
    body = "".join(parts).replace("$", "<span>$</span>")
    body = re.sub(r"\\(?=[(\[]|begin)", r"<span>\\</span>", body)
    return f'<div class="delayformula tex2jax_ignore mathjax_ignore">{body}</div>'


def plot_text(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def spreadsheet_text(value: object) -> object:
    """Text that a spreadsheet will not run as a formula: an apostrophe goes before =, +, - and @."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )


def in_sentence(counted: str) -> str:
    """What is counted, without the capitals of a heading. A name such as "Ebola" keeps its own."""
    *others, last = counted.split() or [""]
    is_noun = last.istitle() and last.endswith("s") and not {"in", "of", "from", "at"} & {*others}
    words = [*others, last.lower() if is_noun else last]
    return " ".join(word.lower() if _COMMON_NOUN.fullmatch(word) else word for word in words)


def capitalised(text: str) -> str:
    """With a capital first, and the rest as it was. A word such as "mRNA" stays so."""
    first = text.partition(" ")[0]
    return text[:1].upper() + text[1:] if first.islower() else text
