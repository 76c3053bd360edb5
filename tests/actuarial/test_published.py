"""Credibility, the chain ladder and the backtests, against published examples."""

import numpy as np
import pytest
from scipy import stats

import quotasim as qs
from quotasim import actuarial as ac

# Hachemeister (1975): average claim amounts and claim counts of five states over twelve quarters.
AMOUNTS = [
    [1738, 1642, 1794, 2051, 2079, 2234, 2032, 2035, 2115, 2262, 2267, 2517],
    [1364, 1408, 1597, 1444, 1342, 1675, 1470, 1448, 1464, 1831, 1612, 1471],
    [1759, 1685, 1479, 1763, 1674, 2103, 1502, 1622, 1828, 2155, 2233, 2059],
    [1223, 1146, 1010, 1257, 1426, 1532, 1953, 1123, 1343, 1243, 1762, 1306],
    [1456, 1499, 1609, 1741, 1482, 1572, 1606, 1735, 1607, 1573, 1613, 1690],
]
CLAIMS = [
    [7861, 9251, 8706, 8575, 7917, 8263, 9456, 8003, 7365, 7832, 7849, 9077],
    [1622, 1742, 1523, 1515, 1622, 1602, 1964, 1515, 1527, 1748, 1654, 1861],
    [1147, 1357, 1329, 1204, 998, 1077, 1277, 1218, 896, 1003, 1108, 1121],
    [407, 396, 348, 341, 315, 328, 352, 331, 287, 384, 321, 342],
    [2902, 3172, 3046, 3068, 2693, 2910, 3275, 2697, 2663, 3017, 3242, 3425],
]
# Taylor and Ashe (1983), cumulative.
TRIANGLE = [
    [357848, 1124788, 1735330, 2218270, 2745596, 3319994, 3466336, 3606286, 3833515, 3901463],
    [352118, 1236139, 2170033, 3353322, 3799067, 4120063, 4647867, 4914039, 5339085],
    [290507, 1292306, 2218525, 3235179, 3985995, 4132918, 4628910, 4909315],
    [310608, 1418858, 2195047, 3757447, 4029929, 4381982, 4588268],
    [443160, 1136350, 2128333, 2897821, 3402672, 3873311],
    [396132, 1333217, 2180715, 2985752, 3691712],
    [440832, 1288463, 2419861, 3483130],
    [359480, 1421128, 2864498],
    [376686, 1363294],
    [344014],
]


def test_credibility_on_hachemeisters_data_as_actuar_has_it():
    found = ac.buhlmann_straub(AMOUNTS, CLAIMS)
    assert (found.collective, found.between, found.within) == pytest.approx((1683.713, 89638.73, 139120026))
    assert found.premiums == pytest.approx([2055.165, 1523.706, 1793.444, 1442.967, 1603.285])


def test_a_risk_with_no_record_gets_the_collective():
    found = ac.buhlmann_straub([[1, 2, np.nan], [8, 9, 7], [np.nan] * 3])
    assert (found.factors[2], found.premiums[2]) == (0, found.collective)


def test_the_chain_ladder_on_taylor_and_ashes_triangle():
    found = ac.chain_ladder([row + [np.nan] * (10 - len(row)) for row in TRIANGLE])
    assert found.factors[:3] == pytest.approx([3.4906, 1.7473, 1.4574], abs=5e-5)
    assert round(found.ibnr.sum()) == 18_680_856


def test_a_triangle_with_a_hole_is_refused():
    with pytest.raises(qs.InputError, match="only at their end"):
        ac.chain_ladder([[1, np.nan, 3]])


def test_the_backtests_are_g_tests():
    flags = np.random.default_rng(5).random((3, 200)) < 0.08
    flags[0, 10:16] = True
    counts = [flags.size - flags.sum(), flags.sum()]
    theirs = stats.power_divergence(counts, [0.95 * flags.size, 0.05 * flags.size], lambda_=0)
    assert ac.kupiec(flags, 0.95) == ac.Backtest(pytest.approx(theirs.statistic), pytest.approx(theirs.pvalue))
    pairs = stats.contingency.crosstab(flags[:, :-1].ravel(), flags[:, 1:].ravel()).count
    assert ac.christoffersen(flags).p_value == pytest.approx(stats.chi2_contingency(pairs, False, lambda_=0).pvalue)


def test_no_exceedance_at_all_has_a_finite_statistic():
    assert ac.kupiec(np.zeros(250), 0.99).statistic == pytest.approx(-500 * np.log(0.99))
    assert ac.christoffersen(np.zeros(250)).p_value == 1
