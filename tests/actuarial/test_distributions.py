import numpy as np
import pytest
from scipy import integrate, stats

from quotasim import actuarial as ac

BODY = ac.Lognormal(mu=0, sigma=1)


def test_a_negative_binomial_keeps_a_fractional_r():
    assert ac.NegativeBinomial(r=1.5, p=0.07).cdf(10) == pytest.approx(0.348, abs=5e-4)


@pytest.mark.parametrize(
    "count",
    [
        ac.NegativeBinomial(mean=12, dispersion=9),
        ac.ZeroInflatedNegativeBinomial(idle=0.3, mean=12, dispersion=9),
        ac.Hurdle(idle=0.3, mean=12, dispersion=9),
    ],
)
def test_mean_and_dispersion_are_those_of_the_whole_count(count):
    values = np.arange(2000)
    mass = count.pmf(values)
    assert (mass.sum(), mass @ values, mass @ (values - 12) ** 2) == pytest.approx((1, 12, 108))
    assert (count.expected, count.variance) == pytest.approx((12, 108))


def test_the_zero_modified_counts_against_scipy():
    base, values = stats.nbinom(0.8, 0.2), np.arange(1, 30)
    inflated, hurdle = ac.ZeroInflatedNegativeBinomial(idle=0.3, r=0.8, p=0.2), ac.Hurdle(idle=0.3, r=0.8, p=0.2)
    assert inflated.pmf(0) == pytest.approx(0.3 + 0.7 * base.pmf(0))
    assert inflated.pmf(values) == pytest.approx(0.7 * base.pmf(values))
    assert hurdle.pmf(0) == pytest.approx(0.3)
    assert hurdle.pmf(values) == pytest.approx(0.7 * base.pmf(values) / base.sf(0))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ac.Lognormal(mu=-0.3, sigma=1.2), stats.lognorm(1.2, scale=np.exp(-0.3))),
        (ac.Lognormal(median=4, sigma=0.5), stats.lognorm(0.5, scale=4)),
        (ac.Gamma(mean=6, cv=0.5), stats.gamma(4, scale=1.5)),
    ],
)
def test_sizes_against_scipy(ours, theirs):
    points = np.array([0.1, 2.0, 30.0])
    assert (ours.expected, ours.variance) == pytest.approx(theirs.stats())
    assert ours.sf(points) == pytest.approx(theirs.sf(points))
    assert ours.quantile([0.01, 0.9]) == pytest.approx(theirs.ppf([0.01, 0.9]))
    assert ours.limited_mean(5.0) == pytest.approx(integrate.quad(theirs.sf, 0, 5)[0])


@pytest.mark.parametrize("shape", [0.3, 0.7, 1.0, 1.5])
def test_a_spliced_tail_is_a_generalized_pareto(shape):
    size = ac.SplicedPareto(body=BODY, threshold=4, shape=shape, scale=3, tail_probability=0.1)
    body, tail = stats.lognorm(1), stats.genpareto(shape, loc=4, scale=3)
    assert size.sf([1, 50]) == pytest.approx([1 - 0.9 * body.cdf(1) / body.cdf(4), 0.1 * tail.sf(50)])
    assert size.cdf(size.quantile([0.2, 0.9, 0.999])) == pytest.approx([0.2, 0.9, 0.999])
    assert size.limited_mean(50.0) == pytest.approx(integrate.quad(size.sf, 0, 50, points=[4])[0])
    assert (np.isinf(size.expected), np.isinf(size.variance)) == (shape >= 1, shape >= 0.5)
    if shape < 0.5:
        second = 0.9 * body.expect(np.square, ub=4, conditional=True) + 0.1 * tail.moment(2)
        assert size.variance + size.expected**2 == pytest.approx(second)


def test_by_default_the_splice_has_no_jump_in_density():
    size = ac.SplicedPareto(body=BODY, threshold=4, shape=0.4)
    left, right = -np.diff(size.sf([4 - 1e-5, 4, 4 + 1e-5]))
    assert left == pytest.approx(right, rel=1e-4)


def test_equation_5_worked_by_hand():
    size = ac.Tokens(
        input_tokens=ac.Constant(value=1e6),
        output_tokens=ac.Empirical(values=[0, 2e5]),
        models={
            "small": ac.ModelClass(share=0.75, input_price=1, output_price=10),
            "large": ac.ModelClass(share=0.25, input_price=5, output_price=50),
        },
        tools={"search": ac.Tool(probability=0.5, cost=2)},
    )
    # Tokens cost 1 or 3 on the small model and 5 or 15 on the large one; the tool adds 0 or 2.
    assert size.expected == pytest.approx(0.75 * 2 + 0.25 * 10 + 1)
    assert size.variance == pytest.approx(0.75 * 5 + 0.25 * 125 - 4**2 + 1)


def test_correlated_lognormal_resources_have_the_known_covariance():
    part = ac.Resource(amount=ac.Lognormal(mean=1, sigma=0.8), price=2)
    size = ac.Resources(resources={"a": part, "b": part}, correlation=0.6)
    assert size.variance == pytest.approx(4 * 2 * (np.expm1(0.64) + np.expm1(0.6 * 0.64)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ac.NegativeBinomial(r=1, p=0.1, mean=3), "only one of"),
        (lambda: ac.NegativeBinomial(mean=3, dispersion=0.5), "at least 1"),
        (lambda: ac.Hurdle(idle=0.2, r=1, mean=0.7), "must exceed 0.8"),
        (lambda: ac.Empirical(values=[1, 2], weights=[1]), "give 2"),
    ],
)
def test_parameters_that_do_not_fit_together_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
