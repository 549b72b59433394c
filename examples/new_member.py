"""Add a member of an ensemble that is not a formula, from outside the package."""

import numpy as np

import delayformula as dl


class SameWeekday(dl.extend.Member):
    """Each count grows as those of the same weekday did in the weeks before."""

    def __init__(self, weeks=6, draws=200):
        self.weeks, self.size = weeks, draws

    def draws(self, data, recent, seed):
        rng, dates = np.random.default_rng(seed), len(data.counts)
        running = np.nancumsum(data.counts, axis=-1)
        found = np.full((self.size, recent, len(data.groups)), np.nan)  # NaN has nothing to say
        for i, date in enumerate(range(dates - recent, dates)):
            age = min(dates - 1 - date, data.max_delay)
            earlier = [t for t in range(date - 7, -1, -7) if t + data.max_delay < dates][: self.weeks]
            if len(earlier) >= 3:
                guides = running[rng.choice(earlier, self.size)]
                growth = (guides[..., -1] - guides[..., age]) / (guides[..., age] + 1)
                found[:, i] = data.so_far[date] + rng.poisson(growth.clip(0) * (data.so_far[date] + 1))
        return found


dl.extend.register_member("same_weekday", SameWeekday)

if __name__ == "__main__":
    data = dl.simulate(dates=70, groups=2, seed=1).data
    fit = dl.Ensemble(data=data).add(SameWeekday()).fit()
    print(fit.ensemble)
    print(f"It has a weight of {fit.ensemble.weights['same_weekday']:.2f}.")
