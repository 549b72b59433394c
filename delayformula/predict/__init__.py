"""From a model's draws to one set of joint draws of the totals, past and ahead."""
