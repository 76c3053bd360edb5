import numpy as np
import pytest
from scipy import stats

from quotasim.actuarial import intervals


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.mark.parametrize("size", [200, 2000, 40_000])
@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(0.7)], ids=["normal", "lognormal"])
def test_the_intervals_of_var_and_tvar_cover_at_least_nine_times_in_ten(law, size):
    generator, var = np.random.default_rng(6), law.ppf(0.99)
    tvar = law.expect(lb=var, conditional=True)
    pairs = [intervals.tail(law.rvs(size, random_state=generator), np.ones(size), 0.99) for _ in range(200)]
    assert np.mean([covers(each[0], var) for each in pairs]) >= 0.9
    assert np.mean([covers(each[1], tvar) for each in pairs]) >= 0.9


def test_the_interval_of_a_paired_change_in_tvar_covers():
    generator, truth, hits = np.random.default_rng(7), (np.hypot(1.2, 0.3) - 1) * stats.norm.pdf(1.645) / 0.05, []
    for _ in range(150):
        old = generator.normal(size=600)
        new = 1.2 * old + 0.3 * generator.normal(size=600)
        hits.append(covers(intervals.tail_differences(new, old, np.ones(600), 0.95)[1], truth))
    assert np.mean(hits) >= 0.9


def test_means_and_probabilities_against_scipy():
    values, ones = np.random.default_rng(8).exponential(size=30), np.ones(30)
    assert intervals.mean(values, ones)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    for flags in (values > 2, values > 99):
        assert intervals.probability(flags, ones)[1:] == pytest.approx(
            stats.binomtest(int(flags.sum()), 30).proportion_ci()
        )


def test_one_replication_has_no_interval():
    assert np.isnan(intervals.mean(np.ones(1), np.ones(1)).low)
    assert np.isnan(intervals.tail(np.ones(1), np.ones(1), 0.99)[1].high)


@pytest.mark.parametrize("size", [2, 5, 30])
def test_the_interval_of_a_deviation_covers_in_small_samples(size):
    samples = np.random.default_rng(9).normal(size=(400, size))
    covered = np.mean([covers(intervals.deviation(sample, np.ones(size)), 1) for sample in samples])
    assert covered >= 0.95 - 4 * np.sqrt(0.95 * 0.05 / 400)
