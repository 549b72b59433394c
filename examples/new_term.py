"""Add a term, fourier(x, period=..., waves=...), from outside the package."""

import numpy as np

import delayformula as dl


class Fourier:
    """Sines and cosines, with the faster ones penalised more."""

    def __init__(self, x, *, period, waves=2):
        self.speeds = 2 * np.pi * np.arange(1, waves + 1) / period
        self.penalty = np.diag(np.tile(np.arange(1, waves + 1) ** 4, 2))

    def evaluate(self, x):
        angles = np.outer(x, self.speeds)
        return np.hstack([np.sin(angles), np.cos(angles)])


dl.extend.register_term("fourier", Fourier)

if __name__ == "__main__":
    model = dl.Model("y ~ s(t) + (1|region)", "delay ~ fourier(report_dow)", data=dl.simulate().data)
    print(model.fit("laplace").effect("fourier(report_dow)").mean(("chain", "draw")).to_series())
