"""The No-U-Turn sampler, on gradients in closed form, so that nothing is compiled."""
