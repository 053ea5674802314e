"""Fit structured epidemic models to surveillance data, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from covjax.analysis.backtesting.backtest import Backtest, backtest
    from covjax.analysis.comparison import Comparison, compare
    from covjax.analysis.forecast import Forecast, forecast
    from covjax.analysis.hubs import hub_submission
    from covjax.analysis.prevalence import Prevalence, prevalence
    from covjax.analysis.prior_check import PriorCheck, check_priors
    from covjax.analysis.scenarios import Outcomes, run_scenarios
    from covjax.analysis.sweeps import Sweep, sweep
    from covjax.analysis.totals import Totals, national_totals
    from covjax.data.activities import WeeklyContacts, contacts_by_location, weekly_contacts
    from covjax.data.parameters import read_parameters
    from covjax.errors import InputError
    from covjax.findings import Finding
    from covjax.fitting.fit import fit
    from covjax.fitting.opening import open_run
    from covjax.fitting.run import Run
    from covjax.report.backtest_page import write_backtest_page
    from covjax.report.page import write_report
    from covjax.report.scenario_pages import write_scenario_page, write_sweep_page
    from covjax.studies.estimates import Estimates
    from covjax.studies.loading import load
    from covjax.studies.problem import Problem
    from covjax.studies.synthetic import simulate_observations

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
    "analysis.backtesting.backtest": ("Backtest", "backtest"),
    "analysis.hubs": ("hub_submission",),
    "report.backtest_page": ("write_backtest_page",),
    "analysis.comparison": ("Comparison", "compare"),
    "analysis.forecast": ("Forecast", "forecast"),
    "analysis.prevalence": ("Prevalence", "prevalence"),
    "analysis.prior_check": ("PriorCheck", "check_priors"),
    "analysis.scenarios": ("Outcomes", "run_scenarios"),
    "analysis.sweeps": ("Sweep", "sweep"),
    "analysis.totals": ("Totals", "national_totals"),
    "data.activities": ("WeeklyContacts", "contacts_by_location", "weekly_contacts"),
    "data.parameters": ("read_parameters",),
    "errors": ("InputError",),
    "findings": ("Finding",),
    "report.page": ("write_report",),
    "report.scenario_pages": ("write_scenario_page", "write_sweep_page"),
    "fitting.fit": ("fit",),
    "fitting.opening": ("open_run",),
    "fitting.run": ("Run",),
    "studies.estimates": ("Estimates",),
    "studies.loading": ("load",),
    "studies.problem": ("Problem",),
    "studies.synthetic": ("simulate_observations",),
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
