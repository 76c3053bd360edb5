"""Demand here is 0 with probability 1/4, else exponential with mean 8: E[S] = 6, E[max(S − K, 0)] = 6·e^(−K/8)."""

import math

import pytest

from quotasim import actuarial as ac

DEMAND = ac.compound(ac.NegativeBinomial(r=1, mean=3), ac.Gamma(shape=1, scale=2))


def test_the_premium_principles():
    assert ac.expected_value_premium(DEMAND, 0.25) == pytest.approx(7.5)
    assert ac.standard_deviation_premium(DEMAND, 2) == pytest.approx(6 + 2 * math.sqrt(60))
    assert ac.tvar_premium(DEMAND, 0.99) == pytest.approx(8 * math.log(75) + 8, rel=1e-5)
    assert ac.break_even_cost_ratio(6, 3) == 0.5


def test_the_overage_rate_that_breaks_even():
    assert ac.break_even_overage_rate(DEMAND, premium=1, cap=8, cost_ratio=0.5) == pytest.approx(
        2 * math.e / 6, rel=1e-5
    )
    assert ac.break_even_overage_rate(DEMAND, premium=7, cap=8) == 0


@pytest.mark.parametrize(
    ("regime", "excess"), [({}, 2), ({"degraded_cost_ratio": 0.2}, 2.5), ({"overage_rate": 1.0}, 2.5)]
)
def test_the_cap_that_reaches_a_loss_ratio(regime, excess):
    assert ac.cap_for_loss_ratio(DEMAND, 0.8, premium=5, **regime) == pytest.approx(8 * math.log(6 / excess), rel=1e-5)


def test_no_solution_says_why():
    with pytest.raises(ac.NoSolutionError, match=r"No cap is needed.*60\.0%"):
        ac.cap_for_loss_ratio(DEMAND, 0.8, premium=10)
    with pytest.raises(ac.NoSolutionError, match=r"even at a cap of 0.*300\.0%"):
        ac.cap_for_loss_ratio(DEMAND, 0.8, premium=1, degraded_cost_ratio=0.5)
    with pytest.raises(ac.NoSolutionError, match="there is no cap"):
        ac.break_even_overage_rate(DEMAND, premium=1, cap=math.inf)
    wild = ac.compound(ac.Poisson(mean=1), ac.SplicedPareto(body=ac.Gamma(shape=1, scale=1), threshold=2, shape=0.6))
    with pytest.raises(ac.NoSolutionError, match="infinite variance"):
        ac.standard_deviation_premium(wild, 1)
