"""The forward-looking subscriber, whose g solves a dynamic program over time to reset and cap used.

Each candidate event is a task, worth −ln(mark) per dollar of its size: the tasks of g = 1 have standard
exponential values, and those above are not worth doing even for free. A subscriber sees a task's value but not
its size. With V(t, u) the value still to come, they take it when its value exceeds the shadow price

    q = (V(u) − E V(u + S) + expected overage) / E[worth of the part of S that is served],

so g = e^(−q), and V grows toward the start of the period at the rate λ · E[worth] · g.
"""

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market.contracts import Contract
from quotasim.market.kernel.inputs import Curve
from quotasim.market.timeline import Kind

# People plan with their lifelong factor rounded to a fifth of an e-fold, so that they can share a policy.
_PER_FOLD, _MIDDLE = 5, 25
RATE_CLASSES = 2 * _MIDDLE + 1


def rate_class(factor: Floats) -> Ints:
    logarithm = np.log(np.maximum(factor, 1e-300))
    return np.clip(np.rint(_PER_FOLD * logarithm).astype(np.int64), -_MIDDLE, _MIDDLE) + _MIDDLE


def policy(kind: Kind, contract: Contract, rate_class: int) -> Curve:
    raise NotImplementedError
