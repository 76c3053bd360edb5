"""Subscribers on capped plans, and the seller who carries their cost.

The names below and those of `quotasim.actuarial` are the public interface. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from quotasim import actuarial as actuarial
    from quotasim.actuarial.measures import tvar as tvar
    from quotasim.actuarial.measures import var as var
    from quotasim.api.actuarial import exact as exact
    from quotasim.api.actuarial import price as price
    from quotasim.api.counterfactual import compare as compare
    from quotasim.api.counterfactual import optimize as optimize
    from quotasim.api.counterfactual import sensitivity as sensitivity
    from quotasim.api.counterfactual import sweep as sweep
    from quotasim.api.fit import Calibration as Calibration
    from quotasim.api.fit import fit as fit
    from quotasim.api.fit import read_log as read_log
    from quotasim.api.laboratory import estimate as estimate
    from quotasim.api.laboratory import hypothesis as hypothesis
    from quotasim.api.laboratory import plan_study as plan_study
    from quotasim.api.simulate import run as run
    from quotasim.api.solve import solve as solve
    from quotasim.api.whatif import whatif as whatif
    from quotasim.errors import InputError as InputError
    from quotasim.market.agents.subscriber import Subscriber as Subscriber
    from quotasim.market.mechanism import Column as Column
    from quotasim.market.mechanism import Mechanism as Mechanism
    from quotasim.market.mechanism import Parameter as Parameter
    from quotasim.market.mechanism import Result as Result
    from quotasim.market.model import Market as Market
    from quotasim.market.period import Period as Period
    from quotasim.market.seller.agent import Seller as Seller
    from quotasim.market.seller.forecast import Forecast as Forecast
    from quotasim.report.html import write_report as write_report
    from quotasim.report.pages import plot as plot
    from quotasim.scenario.files import load as load
    from quotasim.scenario.schema import Scenario as Scenario
    from quotasim.study.compare.differences import Comparison as Comparison
    from quotasim.study.exact.pricing import Prices as Prices
    from quotasim.study.exact.solution import Exact as Exact
    from quotasim.study.hypothesis.laboratory import Estimates as Estimates
    from quotasim.study.hypothesis.laboratory import Scorecard as Scorecard
    from quotasim.study.hypothesis.planning import StudyPlan as StudyPlan
    from quotasim.study.optimize.optimum import Optimum as Optimum
    from quotasim.study.solve.solving import Solved as Solved
    from quotasim.study.storage.results import Results as Results
    from quotasim.study.storage.results import load_results as load_results
    from quotasim.study.sweep.grid import Sweep as Sweep
    from quotasim.study.sweep.sensitivity import Sensitivity as Sensitivity
    from quotasim.study.whatif.answer import WhatIf as WhatIf

# Imported on first use, so that `--help` and a scenario's errors do not wait for Numba, Mesa and pandas.
_HOMES = {
    "Comparison": "study.compare.differences",
    "Estimates": "study.hypothesis.laboratory",
    "Scorecard": "study.hypothesis.laboratory",
    "StudyPlan": "study.hypothesis.planning",
    "Exact": "study.exact.solution",
    "Forecast": "market.seller.forecast",
    "InputError": "errors",
    "Column": "market.mechanism",
    "Mechanism": "market.mechanism",
    "Parameter": "market.mechanism",
    "Result": "market.mechanism",
    "Period": "market.period",
    "Market": "market.model",
    "Optimum": "study.optimize.optimum",
    "Prices": "study.exact.pricing",
    "Results": "study.storage.results",
    "Scenario": "scenario.schema",
    "Seller": "market.seller.agent",
    "Sensitivity": "study.sweep.sensitivity",
    "Solved": "study.solve.solving",
    "Subscriber": "market.agents.subscriber",
    "Sweep": "study.sweep.grid",
    "compare": "api.counterfactual",
    "estimate": "api.laboratory",
    "hypothesis": "api.laboratory",
    "plan_study": "api.laboratory",
    "exact": "api.actuarial",
    "fit": "api.fit",
    "read_log": "api.fit",
    "Calibration": "api.fit",
    "load": "scenario.files",
    "load_results": "study.storage.results",
    "optimize": "api.counterfactual",
    "plot": "report.pages",
    "price": "api.actuarial",
    "run": "api.simulate",
    "sensitivity": "api.counterfactual",
    "solve": "api.solve",
    "sweep": "api.counterfactual",
    "tvar": "actuarial.measures",
    "var": "actuarial.measures",
    "whatif": "api.whatif",
    "WhatIf": "study.whatif.answer",
    "write_report": "report.html",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "actuarial":
        return import_module("quotasim.actuarial")
    if name not in _HOMES:
        raise AttributeError(f"module 'quotasim' has no attribute {name!r}")
    with import_module("quotasim.garbage").uncollected():
        return getattr(import_module(f"quotasim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "actuarial", "__version__"]
