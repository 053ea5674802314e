"""A first study for an unfamiliar file. Only `covjax init` uses it."""
