"""Other series that bear on this one: how they line up with it, and how it lags behind them."""
