"""The article's comparison: same-day nowcasts of England's 7 regions, 15 April to 4 May 2020.

python benchmarks/article_table.py [laplace|nuts]
"""

import sys

import pandas as pd
from common import tasks, triangle

import delayformula as dl
from delayformula import recipes

COLUMNS = ["rmse", "bias", "width95", "coverage95"]
PUBLISHED = {  # Stoner, Economou and Halliday
    "GDM, separate": (13, 2, 48, 0.96),
    "marginal NB": (12, 3, 58, 0.99),
    "direct NB": (17, 10, 79, 0.99),
    "NobBS": (19, 13, 83, 0.98),
    "NobBS-14": (18, 10, 70, 0.97),
}

data = triangle("england")
article = {"priors": "article", "modelled_delays": 6}
models = {
    "GDM, separate": recipes.gdm(data, pool=False, **article),
    "marginal NB": recipes.marginal(data, **article),
    "direct NB": recipes.direct(data, modelled_delays=6),
    "NobBS": recipes.nobbs(data),
    "NobBS-14": recipes.nobbs(data),
    "GDM, joint": recipes.gdm(data, **article),
    "default": dl.Model(data=data),
    "default ensemble": dl.nowcast(data),
}
rows = {}
for name, model in models.items():
    window = 14 if name == "NobBS-14" else None
    result = dl.backtest(model, tasks()["england"]["nows"], window, method=(sys.argv[1:] or ["laplace"])[0])
    scores = result.scores(None, horizons=0)
    rows[name] = {column: round(float(scores[column]), 2) for column in [*COLUMNS, "n"]}
    rows[name] |= {
        "doubtful": int((~result.dataset["converged"]).sum()),
        "published": PUBLISHED.get(name, ""),
    }
print(pd.DataFrame(rows).T.to_string())
