"""The real-time model: infection, waning and doses by age, in half-day steps.

Axes come in one order everywhere, with any leading time axis before them:

    stage   of infection and immunity
    dose    from none
    group   age band. In a matrix, the row is the person at risk.
"""
