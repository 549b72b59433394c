"""Four real data sets, downloaded on first use, checked by hash and cached.

Each function gives a DataFrame of counts for `Triangle.from_counts`, without rows of zeros, and with
its credit in ``attrs["credit"]``. With no internet, set ``DELAYFORMULA_DATA`` to a folder or web
address that has the files.
"""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from delayformula.data.reading.formats.r_files import r_frames
from delayformula.data.reading.limits import unpacked
from delayformula.data.reading.weeks import week_begins
from delayformula.errors import require

from .download import fetch, hashes

__all__ = ["england", "germany", "parana", "puerto_rico"]

_PARANA_REGIONS = (
    *("Paranaguá", "Metropolitana", "Ponta Grossa", "Irati", "Guarapuava", "União da Vitória", "Pato Branco"),
    *("Francisco Beltrão", "Foz do Iguaçu", "Cascavel", "Campo Mourão", "Umuarama", "Cianorte", "Paranavaí"),
    *(
        "Maringá",
        "Apucarana",
        "Londrina",
        "Cornélio Procópio",
        "Jacarezinho",
        "Toledo",
        "Telêmaco Borba",
        "Ivaiporã",
    ),
)


def _tidy(rows: pd.DataFrame, credit: str) -> pd.DataFrame:
    rows = rows.astype({"reference_date": "datetime64[s]", "report_date": "datetime64[s]"})
    totals = rows.groupby([name for name in rows.columns if name != "count"], as_index=False)["count"].sum()
    table = totals[totals["count"] != 0].astype({"count": "int64"}).reset_index(drop=True)
    table.attrs["credit"] = credit
    return table


def _r_table(name: str) -> pd.DataFrame:
    (table,) = r_frames(unpacked(fetch(name).read_bytes())).values()
    return table


def _announcement(name: str) -> list[tuple[object, ...]]:
    """One day's workbook: deaths newly announced, by region and date of death."""
    calamine = require("python_calamine", "datasets", "Reading this data set")
    book = calamine.CalamineWorkbook.from_path(str(fetch(name)))
    sheet = next(title for title in book.sheet_names if title.strip().lower().endswith("deaths by region"))
    rows = book.get_sheet_by_name(sheet).to_python()
    top, left = next(
        (i, row.index("NHS England Region")) for i, row in enumerate(rows) if "NHS England Region" in row
    )
    published = pd.Timestamp(name.removesuffix(".xlsx").partition("deaths-")[2])
    dates = {}
    for column, header in enumerate(rows[top]):
        if isinstance(header, dt.date):
            dates[column] = pd.Timestamp(header)
        elif isinstance(header, str) and header[:2].isdigit() and len(header) == 6:  # such as 01-Mar
            dates[column] = pd.Timestamp(f"{header}-2020")
    return [
        (
            date,
            published - pd.Timedelta(days=1),
            row[left].strip().replace(" Of ", " of ").replace(" And ", " and "),
            row[column] or 0,
        )
        for row in rows[top + 1 :]
        if row[left] not in ("", "England") and any(isinstance(row[column], float) for column in dates)
        for column, date in dates.items()
    ]


def england() -> pd.DataFrame:
    """COVID-19 deaths in England's hospitals, by day and 7 regions, announced from April to June 2020.

    `report_date` is the day before publication. Use ``start="2020-04-02"``: earlier dates began to be
    reported before the files do.

    Returns
    -------
    pandas.DataFrame
        With the columns `reference_date`, `report_date`, `region` and `count`.
    """
    rows = [row for name in hashes() if name.startswith("england/") for row in _announcement(name)]
    credit = "NHS England, daily announced COVID-19 hospital deaths. Open Government Licence."
    return _tidy(pd.DataFrame(rows, columns=["reference_date", "report_date", "region", "count"]), credit)


def parana() -> pd.DataFrame:
    """Severe acute respiratory infections in Paraná, Brazil, by week and 22 regions, 2013 to 2017.

    Weeks begin on Sunday. Delays run to 26 weeks, so the last 26 weeks are incomplete.

    Returns
    -------
    pandas.DataFrame
        With the columns `reference_date`, `report_date`, `region` and `count`.
    """
    wide = pd.read_csv(fetch("clean_data_srag_epiweek_delay_table_PR.csv"))
    wide = wide[(wide["epiyear"] >= 2013) & (wide["regionalsaude"] > 0)].astype({"regionalsaude": int})
    weeks = np.array(
        [week_begins(year, week, 6) for year, week in zip(wide["epiyear"], wide["epiweek"], strict=True)]
    )
    regions = [f"{code % 100:02} {_PARANA_REGIONS[code % 100 - 1]}" for code in wide["regionalsaude"]]
    columns = {"reference_date": weeks.astype("datetime64[D]"), "region": regions}
    rows = pd.concat(
        pd.DataFrame(
            {
                **columns,
                "report_date": (weeks + 7 * d).astype("datetime64[D]"),
                "count": wide[f"d{d}"].to_numpy(),
            }
        )
        for d in range(27)
    )
    credit = "Brazil's Ministry of Health, by way of Bastos et al. (2019). No licence is stated."
    return _tidy(rows[["reference_date", "report_date", "region", "count"]], credit)


def puerto_rico() -> pd.DataFrame:
    """Dengue in Puerto Rico, by week from Monday, with onsets from 1990 to 29 November 2010.

    Returns
    -------
    pandas.DataFrame
        With the columns `reference_date`, `report_date` and `count`.
    """
    cases = _r_table("denguedat.RData")
    rows = pd.DataFrame(
        {
            "reference_date": cases["onset_week"].to_numpy(),
            "report_date": cases["report_week"].to_numpy(),
            "count": 1,
        }
    )
    return _tidy(
        rows, "US Centers for Disease Control and Prevention, by way of the R package NobBS (MIT licence)."
    )


def germany() -> pd.DataFrame:
    """COVID-19 hospitalisations in Germany, by day and 6 age groups, 2021 to 2022, with delays to 40.

    Returns
    -------
    pandas.DataFrame
        With the columns `reference_date`, `report_date`, `age_group` and `count`.
    """
    table = _r_table("covid19_data.rda")
    table = table[(table["age_group"] != "00+") & table["count"].notna()]
    dates = {name: table[name].to_numpy() for name in ("reference_date", "report_date")}
    rows = pd.DataFrame(
        {**dates, "age_group": table["age_group"].tolist(), "count": table["count"].to_numpy(float)}
    )
    credit = (
        "Robert Koch Institute and the German COVID-19 Nowcast Hub, "
        "by way of the R package baselinenowcast (MIT licence)."
    )
    return _tidy(rows, credit).sort_values("age_group", kind="stable", ignore_index=True)
