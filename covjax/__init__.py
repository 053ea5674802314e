"""Fit structured epidemic models to surveillance data, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from covjax.analysis.backtests.backtest import Backtest, backtest
    from covjax.analysis.comparison import Comparison, compare
    from covjax.analysis.forecasts.forecast import Forecast, forecast
    from covjax.analysis.forecasts.hub_submission import hub_submission
    from covjax.analysis.prevalence import Prevalence, prevalence
    from covjax.analysis.prior_check import PriorCheck, check_priors
    from covjax.analysis.scenarios.outcomes import Outcomes, run_scenarios
    from covjax.analysis.scenarios.sweeps import Sweep, sweep
    from covjax.analysis.totals import Totals, national_totals
    from covjax.data.parameters import read_parameters
    from covjax.data.people.activities import WeeklyContacts, contacts_by_location, weekly_contacts
    from covjax.errors import InputError
    from covjax.findings import Finding
    from covjax.fitting.fit import fit
    from covjax.problem.load import load
    from covjax.problem.problem import Problem
    from covjax.problem.synthetic import simulate_observations
    from covjax.report.backtest_page import write_backtest_page
    from covjax.report.page import write_report
    from covjax.report.scenario_pages import write_scenario_page, write_sweep_page
    from covjax.results.estimates import Estimates
    from covjax.results.opening import open_run
    from covjax.results.run import Run

__all__ = [
    "Backtest",
    "Comparison",
    "Estimates",
    "Finding",
    "Forecast",
    "InputError",
    "Outcomes",
    "Prevalence",
    "PriorCheck",
    "Problem",
    "Run",
    "Sweep",
    "Totals",
    "WeeklyContacts",
    "backtest",
    "check_priors",
    "compare",
    "contacts_by_location",
    "fit",
    "forecast",
    "hub_submission",
    "load",
    "national_totals",
    "open_run",
    "prevalence",
    "read_parameters",
    "run_scenarios",
    "simulate_observations",
    "sweep",
    "weekly_contacts",
    "write_backtest_page",
    "write_report",
    "write_scenario_page",
    "write_sweep_page",
]

# Names are imported on first use, so that `covjax --help` does not wait for JAX.
_NAMES = {
    "analysis.backtests.backtest": ("Backtest", "backtest"),
    "analysis.forecasts.hub_submission": ("hub_submission",),
    "report.backtest_page": ("write_backtest_page",),
    "analysis.comparison": ("Comparison", "compare"),
    "analysis.forecasts.forecast": ("Forecast", "forecast"),
    "analysis.prevalence": ("Prevalence", "prevalence"),
    "analysis.prior_check": ("PriorCheck", "check_priors"),
    "analysis.scenarios.outcomes": ("Outcomes", "run_scenarios"),
    "analysis.scenarios.sweeps": ("Sweep", "sweep"),
    "analysis.totals": ("Totals", "national_totals"),
    "data.people.activities": ("WeeklyContacts", "contacts_by_location", "weekly_contacts"),
    "data.parameters": ("read_parameters",),
    "errors": ("InputError",),
    "findings": ("Finding",),
    "report.page": ("write_report",),
    "report.scenario_pages": ("write_scenario_page", "write_sweep_page"),
    "fitting.fit": ("fit",),
    "results.opening": ("open_run",),
    "results.run": ("Run",),
    "results.estimates": ("Estimates",),
    "problem.load": ("load",),
    "problem.problem": ("Problem",),
    "problem.synthetic": ("simulate_observations",),
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("covjax")
    if name not in _MODULES:
        raise AttributeError(f"module 'covjax' has no attribute {name!r}")
    return getattr(import_module(f"covjax.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
