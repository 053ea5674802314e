"""The No-U-Turn sampler, its integrator, and hops between peaks."""
