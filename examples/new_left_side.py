"""Add a left side, ``confirmed ~``, from outside the package. The answer is then of confirmed cases."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import delayformula as dl


class Confirmation(dl.extend.Process):
    """A laboratory tests some of the suspected cases, and confirms a share of those."""

    sides = (dl.extend.Side("confirmed"),)  # the logit of that share
    columns = ("tested", "positive")

    def log_prob(self, p):
        return dist.Binomial(p["tested"], logits=p["confirmed"], validate_args=False).log_prob(p["positive"])

    def mean(self, p):
        return jax.nn.sigmoid(p["confirmed"])

    def sample(self, key, totals, p):
        return jax.random.binomial(key, totals, self.mean(p))


dl.extend.register_process("confirmation", Confirmation)

if __name__ == "__main__":
    data = dl.simulate(groups=1, peak=200).data
    days = pd.date_range(data.start, data.now)[:-5]  # the latest results are not back yet
    positive = np.random.default_rng(0).binomial(30, np.linspace(0.2, 0.6, len(days)))
    laboratory = pd.DataFrame({"reference_date": days, "tested": 30, "positive": positive})
    fit = dl.nowcast(data, "y ~ s(t)", "confirmed ~ s(t)", covariates=laboratory)
    print(fit.summary().tail(3))
    share = fit.nowcast().sel(reference_date=days[-3]).mean() / data.counts.sel(reference_date=days[-3]).sum()
    print(f"The share confirmed has reached {float(share):.2f}.")
