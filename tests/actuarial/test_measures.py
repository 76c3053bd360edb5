import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quotasim as qs

samples = st.lists(st.integers(-50, 50), min_size=1, max_size=60)
levels = st.integers(1, 99).map(lambda n: n / 100)


@pytest.mark.parametrize(
    ("losses", "level", "var", "tvar"),
    [(range(5), 0.75, 3, 3.8), (range(1, 11), 0.9, 9, 10), (range(1, 101), 0.55, 55, 78), ([7] * 9, 0.99, 7, 7)],
)
def test_cases_worked_from_the_definition(losses, level, var, tvar):
    assert qs.var(losses, level=level) == var
    assert qs.tvar(losses, level=level) == pytest.approx(tvar)


@given(samples, levels)
def test_tvar_is_the_mean_of_the_worst_share(losses, level):
    worst = np.sort(np.repeat(losses, 100))[-round(100 * (1 - level)) * len(losses) :]
    assert qs.tvar(losses, level) == pytest.approx(worst.mean())


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 5)), min_size=1, max_size=20), levels)
def test_a_weight_is_a_number_of_repeats(pairs, level):
    losses, weights = np.transpose(pairs)
    assert qs.var(losses, level, weights=weights) == qs.var(np.repeat(losses, weights), level)
    assert qs.tvar(losses, level, weights=weights) == pytest.approx(qs.tvar(np.repeat(losses, weights), level))


@pytest.mark.parametrize(("losses", "level"), [([], 0.9), ([1, np.nan], 0.9), ([1], 1), ([1], 99), ([[1]], 0.5)])
def test_bad_input_is_refused(losses, level):
    with pytest.raises(qs.InputError):
        qs.var(losses, level)
