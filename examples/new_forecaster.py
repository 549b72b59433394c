"""Add a forecaster, fading(keep=...), from outside the package."""

import numpy as np

import delayformula as dl


class Fading(dl.extend.Forecaster):
    """The last week's growth goes on and fades, as the level takes a random walk."""

    def __init__(self, keep=0.9, sd=0.03):
        if not 0 <= keep < 1:
            raise ValueError("keep is the share of the growth that lasts a step, so give a number below 1.")
        self.keep, self.sd = keep, sd

    def means(self, totals, data, horizon, seed):
        latest, before = totals[:, -7:].mean(1) + 0.5, totals[:, -14:-7].mean(1) + 0.5
        growth = np.log(latest / before) / 7  # (draws, groups)
        steps = np.arange(1, horizon + 1)[:, None]
        so_far = 3 + self.keep * (1 - self.keep**steps) / (1 - self.keep)  # from the middle of that week
        # Drawn step by step, so that a longer horizon changes none of the earlier steps.
        moves = np.random.default_rng(seed).normal(0, self.sd, (horizon, *growth.shape))
        return latest[:, None] * np.exp(growth[:, None] * so_far + moves.cumsum(0).swapaxes(0, 1))


dl.extend.register_forecaster("fading", Fading)

if __name__ == "__main__":
    data = dl.simulate(dates=70, groups=2, seed=1).data
    models = {
        "learned": dl.Model(data=data),
        "fading": dl.Model("y ~ . - ahead() + fading(keep=0.95)", data=data),
    }
    test = dl.backtest(models, ["2024-02-11", "2024-02-18", "2024-02-25"], horizon=7)
    print(test.compare(horizons=range(1, 8))[["wis", "coverage95"]])
    print(f"Its 95% intervals held {test.compare(horizons=range(1, 8)).loc['fading', 'coverage95']:.2f}.")
