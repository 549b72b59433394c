"""The article's England model from a cold start: this library, plain NumPyro NUTS, and JAGS.

    python benchmarks/speed_england.py [JAGS_ITERATIONS]

Each runs in a new process on the same cores, and its time includes any compilation but not imports. JAGS
needs Debian's r-cran-rjags and r-cran-mgcv.
"""

import importlib
import json
import os
import shutil
import subprocess
import sys

import pandas as pd
from common import OUTPUT, SHARED, article_model, peak_gib, smallest_ess, stopwatch


def tuned():
    fit = article_model("england").fit(seed=1)
    checks = fit.diagnostics().set_index("check")["value"]
    return {
        "ess": smallest_ess(fit.expected().values),
        "divergences": checks["divergences"],
        "r_hat": checks["r_hat"],
    }


def plain():
    import jax
    import numpyro

    numpyro.set_host_device_count(2)
    numpyro.enable_x64()
    model = article_model("england").numpyro_model
    kernel = numpyro.infer.NUTS(
        model, init_strategy=numpyro.infer.init_to_value(values=starting_values(model))
    )
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=150, num_samples=150, num_chains=2, progress_bar=False)
    mcmc.run(jax.random.key(1))
    expected = jax.device_get(mcmc.get_samples(group_by_chain=True)["expected"])
    r_hat = numpyro.diagnostics.split_gelman_rubin(expected).max()
    return {
        "ess": smallest_ess(expected),
        "divergences": int(mcmc.get_extra_fields()["diverging"].sum()),
        "r_hat": r_hat,
    }


def starting_values(model):
    """Those that the JAGS script uses."""
    import jax.numpy as jnp
    from numpyro import handlers

    ends = {"y.region": 4.0, "start": -0.7, "steps": 0.4, "theta": 50.0, "phi": 50.0, "sd": 0.2, ".z": 0.0}
    sites = handlers.trace(handlers.seed(model, 0)).get_trace()
    return {
        name: jnp.full(site["value"].shape, value)
        for name, site in sites.items()
        for end, value in ends.items()
        if name.endswith(end)
    }


def jags(iterations):
    command = [
        "Rscript",
        SHARED / "reference/gdm_jags.R",
        SHARED / "data/england_deaths.csv",
        "2020-05-04",
        iterations,
    ]
    printed = subprocess.check_output([*command, OUTPUT / "jags"], text=True)
    expected = pd.read_csv(OUTPUT / "jags.csv").query("variable == 'lambda'")
    return {
        "ess": expected["ess"].min(),
        "r_hat": expected["rhat"].max(),
        "seconds": float(printed.partition("seconds ")[2].split()[0]),
    }


if sys.argv[1:2] in (["tuned"], ["plain"]):
    for module in ("numpyro", "delayformula.api.model"):
        importlib.import_module(module)
    with stopwatch() as seconds:
        found = {"tuned": tuned, "plain": plain}[sys.argv[1]]()
    print(json.dumps(found | {"seconds": seconds[0], "GiB": peak_gib()}))
    sys.exit()

rows = {}
cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
for name in ("tuned", "plain", "jags")[: 3 if shutil.which("Rscript") else 2]:
    if name == "jags":
        rows[name] = jags((sys.argv[1:] or ["6000"])[0])
    else:
        rows[name] = json.loads(subprocess.check_output([sys.executable, __file__, name], env=cold))
    rows[name]["ess_per_second"] = rows[name]["ess"] / rows[name]["seconds"]
    print(name, rows[name], file=sys.stderr)
table = pd.DataFrame(rows).T
print(table.assign(relative=table["ess_per_second"] / table["ess_per_second"].iloc[-1]).round(3).to_string())
