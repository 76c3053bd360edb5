import numpy as np
import pytest
from scipy import stats

from quotasim import actuarial as ac


def test_the_example_of_actuars_risk_theory_vignette():
    demand = ac.compound(ac.Poisson(mean=10), ac.Gamma(shape=2, scale=1), step=0.5)
    assert [demand.var(level) for level in (0.9, 0.95, 0.99, 0.999)] == [30.5, 34, 41, 49.5]


def test_shevchenkos_heavy_tail():
    demand = ac.compound(ac.Poisson(mean=100), ac.Lognormal(mu=0, sigma=2))
    assert demand.var(0.999) == pytest.approx(5853.1, rel=1e-4)


def test_example_5_3_6_of_loss_data_analytics():
    demand = ac.compound(ac.NegativeBinomial(r=1, mean=2), ac.Empirical(values=[5, 10, 20], weights=[0.2, 0.3, 0.5]))
    assert demand.limited_mean(15) == pytest.approx(9.193, abs=5e-4)
    assert demand.capped(15).expected == pytest.approx(9.193, abs=5e-4)
    assert demand.hit_rate(15) == pytest.approx(0.5496, abs=5e-5)


def test_a_geometric_sum_of_exponentials_has_an_exponential_tail():
    demand = ac.compound(ac.NegativeBinomial(r=1, mean=3), ac.Gamma(shape=1, scale=2))
    var = 8 * np.log(0.75 / 0.001)
    assert (demand.var(0.999), demand.tvar(0.999)) == pytest.approx((var, var + 8), rel=1e-4)


def test_a_gamma_factor_on_a_poisson_is_a_negative_binomial():
    size = ac.Lognormal(mu=0, sigma=1)
    mixed = ac.compound(ac.Poisson(mean=20), size, ac.GammaHeterogeneity(shape=0.7))
    direct = ac.compound(ac.NegativeBinomial(r=0.7, mean=20), size)
    assert (mixed.sd, mixed.tvar(), mixed.hit_rate(50)) == pytest.approx(
        (direct.sd, direct.tvar(), direct.hit_rate(50)), rel=1e-4
    )


@pytest.mark.parametrize("count", [2, 40, 10_000])
def test_a_sum_of_poisson_counts_is_poisson(count):
    total = ac.compound(ac.Poisson(mean=3), ac.Constant(value=0.04)).sum_of(count)
    assert total.var(0.99) == pytest.approx(0.04 * stats.poisson.ppf(0.99, 3 * count))


def test_a_sum_of_heavy_tails_is_the_compound_of_the_summed_count():
    size = ac.SplicedPareto(body=ac.Lognormal(mu=0, sigma=1), threshold=5, shape=0.7)
    summed, direct = ac.compound(ac.Poisson(mean=2), size).sum_of(50, 0.99), ac.compound(ac.Poisson(mean=100), size)
    assert (summed.var(), summed.tvar()) == pytest.approx((direct.var(), direct.tvar()), rel=3e-4)
