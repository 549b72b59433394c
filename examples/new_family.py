"""Add a family, in which some dates have no case at all, from outside the package."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import delayformula as dl


class ZeroInflated(dl.extend.Family):
    """A negative-binomial total, or else zero. The cells stay those of the GDM."""

    title = "Zero-inflated GDM"
    sides = (dl.extend.Side("zeros", prior=(-2, 1.5)),)  # the logit of the chance of an extra zero

    def _total(self, p):
        chance = jax.nn.sigmoid(p["zeros"])
        others = dist.NegativeBinomial2(p["mean"] / (1 - chance), p["theta"], validate_args=False)
        return chance, others

    def total_log_prob(self, total, p):
        chance, others = self._total(p)
        usual = jnp.log1p(-chance) + others.log_prob(total)
        return jnp.where(total == 0, jnp.logaddexp(jnp.log(chance), usual), usual)

    def sample_total(self, key, p):
        (chance, others), (first, second) = self._total(p), jax.random.split(key)
        return jnp.where(jax.random.bernoulli(first, chance), 0, others.sample(second))


dl.extend.register_family("zero_inflated", ZeroInflated)

if __name__ == "__main__":
    rows = dl.simulate(groups=1, peak=200).reports
    closed = np.random.default_rng(0).choice(rows["reference_date"].unique()[:-7], 12, replace=False)
    rows.loc[rows["reference_date"].isin(closed), "count"] = 0  # a fifth of the dates
    fit = dl.nowcast(rows, "y ~ s(t)", "zeros ~ 1", family="zero_inflated", max_delay=7)
    chance = jax.nn.sigmoid(fit.effect("zeros.Intercept").values)
    print(f"The chance of an extra zero is {chance.mean():.2f}.")
