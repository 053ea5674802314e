"""The boarding school's outbreak, with a model of the user's own and no file."""

import jax.numpy as jnp

import covjax


def start(values, now):
    return {"susceptible": now.population - 1, "in_bed": 1, "recovered": 0}


def step(state, values, moves, now):
    susceptible, in_bed = state["susceptible"], state["in_bed"]
    force = values["beta"] * in_bed / now.population
    infections = moves.binomial(susceptible, -jnp.expm1(-force * now.dt))
    recoveries = moves.binomial(in_bed, -jnp.expm1(-now.dt / values["illness_days"]))
    after = {
        "susceptible": susceptible - infections,
        "in_bed": in_bed + infections - recoveries,
        "recovered": state["recovered"] + recoveries,
    }
    return after, {"infections": infections, "recoveries": recoveries}


SIR = covjax.define_model(
    "sir",
    start,
    step,
    values=["beta", "illness_days"],
    compartments=["susceptible", "in_bed", "recovered"],
    flows=["infections", "recoveries"],
    conserved=True,
    transmission="beta",
    steps_per_day=12,
)
