"""The household model: an ODE of infection and quarantine within homes, with a vaccine campaign.

Axes come in one order everywhere, with any leading time axis before them:

    stage   of latency
    place   in the household: first case, infected by a symptomatic or an asymptomatic one, or in
            quarantine
    dose    none, one, two
    group   age band. In a matrix, the row infects the column.
"""
