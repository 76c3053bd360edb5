"""Distributions and risk measures. Useful by itself: nothing here knows of agents."""

from quotasim.actuarial.composite import ModelClass, Resource, Resources, Tokens, Tool
from quotasim.actuarial.frequency import Hurdle, NegativeBinomial, Poisson, ZeroInflatedNegativeBinomial
from quotasim.actuarial.heterogeneity import GammaHeterogeneity, LognormalHeterogeneity
from quotasim.actuarial.measures import tvar, var
from quotasim.actuarial.severity import Constant, Empirical, Gamma, Lognormal, SplicedPareto

__all__ = [
    "Constant",
    "Empirical",
    "Gamma",
    "GammaHeterogeneity",
    "Hurdle",
    "Lognormal",
    "LognormalHeterogeneity",
    "ModelClass",
    "NegativeBinomial",
    "Poisson",
    "Resource",
    "Resources",
    "SplicedPareto",
    "Tokens",
    "Tool",
    "ZeroInflatedNegativeBinomial",
    "tvar",
    "var",
]
