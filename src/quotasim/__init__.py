"""Subscribers on capped plans, and the seller who carries their cost.

The names below and those of `quotasim.actuarial` are the public interface. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from quotasim import actuarial as actuarial
    from quotasim.actuarial.measures import tvar as tvar
    from quotasim.actuarial.measures import var as var
    from quotasim.errors import InputError as InputError
    from quotasim.market.model import Market as Market
    from quotasim.market.seller.agent import Seller as Seller
    from quotasim.market.seller.forecast import Forecast as Forecast
    from quotasim.market.subscriber import Subscriber as Subscriber
    from quotasim.scenario.files import load as load
    from quotasim.scenario.schema import Scenario as Scenario
    from quotasim.study.results import Results as Results
    from quotasim.study.results import load_results as load_results
    from quotasim.api import run as run
    from quotasim.report.html import write_report as write_report
    from quotasim.report.pages import plot as plot

# Imported on first use, so that `--help` and a scenario's errors do not wait for Numba, Mesa and pandas.
_HOMES = {
    "Forecast": "market.seller.forecast",
    "InputError": "errors",
    "Market": "market.model",
    "Results": "study.results",
    "Scenario": "scenario.schema",
    "Seller": "market.seller.agent",
    "Subscriber": "market.subscriber",
    "exact": "api",
    "price": "api",
    "Exact": "study.exact",
    "Prices": "study.pricing",
    "load": "scenario.files",
    "load_results": "study.results",
    "plot": "report.pages",
    "run": "api",
    "tvar": "actuarial.measures",
    "var": "actuarial.measures",
    "write_report": "report.html",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "actuarial":
        return import_module("quotasim.actuarial")
    if name not in _HOMES:
        raise AttributeError(f"module 'quotasim' has no attribute {name!r}")
    return getattr(import_module(f"quotasim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "actuarial", "__version__"]
