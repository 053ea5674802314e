"""Fit structured epidemic models to surveillance data, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from covjax.analysis.comparison import Comparison, compare
    from covjax.analysis.forecast import Forecast, forecast
    from covjax.analysis.totals import Totals, national_totals
    from covjax.data.parameters import read_parameters
    from covjax.errors import InputError
    from covjax.report.page import write_report
    from covjax.runs.fitting import fit
    from covjax.runs.folder import open_run
    from covjax.runs.run import Run
    from covjax.studies.estimates import Estimates
    from covjax.studies.loading import load
    from covjax.studies.problem import Problem

__all__ = [
    "Comparison",
    "Estimates",
    "Forecast",
    "InputError",
    "Problem",
    "Run",
    "Totals",
    "compare",
    "fit",
    "forecast",
    "load",
    "national_totals",
    "open_run",
    "read_parameters",
    "write_report",
]

# Names are imported on first use, so that `covjax --help` does not wait for JAX.
_MODULES = {
    "Comparison": "analysis.comparison",
    "Estimates": "studies.estimates",
    "Forecast": "analysis.forecast",
    "InputError": "errors",
    "Problem": "studies.problem",
    "Run": "runs.run",
    "Totals": "analysis.totals",
    "compare": "analysis.comparison",
    "fit": "runs.fitting",
    "forecast": "analysis.forecast",
    "load": "studies.loading",
    "national_totals": "analysis.totals",
    "open_run": "runs.folder",
    "read_parameters": "data.parameters",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("covjax")
    if name not in _MODULES:
        raise AttributeError(f"module 'covjax' has no attribute {name!r}")
    return getattr(import_module(f"covjax.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
