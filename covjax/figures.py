"""The report's figures. Each function returns a matplotlib figure, to show, change or save."""

from covjax.report.figures.diagram import plot_structure
from covjax.report.figures.measures import (
    plot_basic_severity,
    plot_comparison,
    plot_epidemic,
    plot_immunity,
    plot_nowcast,
    plot_occupancy,
    plot_reproduction,
    plot_severity,
    plot_severity_by_age,
    plot_vaccine_status,
)
from covjax.report.figures.priors import plot_prior_check
from covjax.report.figures.samplers import plot_priors, plot_traces
from covjax.report.figures.scenarios import (
    plot_doses,
    plot_release,
    plot_scenario_differences,
    plot_scenarios,
    plot_sweep,
)
from covjax.report.figures.streams import plot_fit, plot_forecast, plot_prevalence, plot_stream

__all__ = [
    "plot_basic_severity",
    "plot_comparison",
    "plot_doses",
    "plot_epidemic",
    "plot_fit",
    "plot_forecast",
    "plot_immunity",
    "plot_nowcast",
    "plot_occupancy",
    "plot_prevalence",
    "plot_prior_check",
    "plot_priors",
    "plot_release",
    "plot_reproduction",
    "plot_scenario_differences",
    "plot_scenarios",
    "plot_severity",
    "plot_severity_by_age",
    "plot_stream",
    "plot_structure",
    "plot_sweep",
    "plot_traces",
    "plot_vaccine_status",
]
