"""Periods rounded up to a few lengths, so that a week more of data seldom needs a new program."""

import datetime
from dataclasses import replace
from weakref import WeakKeyDictionary

from covjax.problem.problem import Problem

_SHORTEST, _DAYS_IN_A_SIZE = 16, 32
_MADE: WeakKeyDictionary[Problem, Problem] = WeakKeyDictionary()


def rounded_up(problem: Problem) -> Problem:
    """The same posterior, from a model that runs on for some days with nothing observed."""
    days = len(problem.dates)
    if not (spare := -days % (_SHORTEST if days <= _SHORTEST else _DAYS_IN_A_SIZE)):
        return problem
    if problem not in _MADE:
        if problem.scenario.changes:
            # How a scenario shares out doses may depend on the period.
            return problem
        _MADE[problem] = Problem(
            replace(problem.recipe, last=problem.last + datetime.timedelta(spare), padding=spare)
        )
    return _MADE[problem]
