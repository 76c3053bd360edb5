"""The compiled stand-ins for NumPy and the C library give what those do."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quotasim.market.book import Book
from quotasim.market.kernel import columns
from quotasim.market.kernel.draws import bits_at, fill_uniform, uniform
from quotasim.market.kernel.elementary import exp, log
from quotasim.market.kernel.inputs import PURSE


def test_exp_and_log_are_good_to_the_last_places():
    generator = np.random.default_rng(0)
    for x in [0.0, -708.0, 709.0, *generator.uniform(-708, 709, 3000), *generator.normal(0, 1e-3, 500)]:
        assert exp(x) == pytest.approx(math.exp(x), rel=2**-50, abs=0)
        assert log(math.exp(x)) == pytest.approx(math.log(math.exp(x)), rel=2**-50, abs=0)


@pytest.mark.parametrize("size", [0, 1, 15, 16, 17, 40])
def test_a_pass_in_vectors_stops_at_the_end_of_its_arrays(size):
    memory = np.full(size + 32, -1.0)
    fill_uniform(7, np.arange(size), memory[:size])
    assert memory.tolist() == [uniform(bits_at(7, n)) for n in range(size)] + [-1] * 32


@given(st.lists(st.booleans(), max_size=60), st.sampled_from([bool, np.int16, float, PURSE]))
def test_rows_are_left_out_as_by_numpy(leaving, dtype):
    column, rows = (np.arange(len(leaving)) % 3).astype(dtype), np.flatnonzero(leaving)
    assert columns.without(column, rows).tobytes() == np.delete(column, rows).tobytes()


@given(st.lists(st.integers(0, 5), max_size=60))
def test_codes_are_looked_up_and_ordered_as_by_numpy(codes):
    codes, table = np.array(codes, np.int64), np.linspace(1, 2, 6)
    assert (columns.entries(table, codes.astype(np.int16)) == table[codes]).all()
    columns.order_by(codes, len(codes), ends := np.empty(6, np.int64), order := np.empty_like(codes))
    assert (order == np.argsort(codes, kind="stable")).all()
    assert (ends == np.bincount(codes, minlength=6).cumsum()).all()


@pytest.mark.parametrize("room", [0, 1, 5])
def test_a_book_can_be_followed_twice_though_it_has_room_only_once(room):
    def book(*ids):
        made = Book(len(ids))
        made.id = np.array(ids)
        return made

    kept, newcomers = book(1, 2, 3).without(np.array([1]), room), book(4, 5)
    newcomers.carry[:] = 0.5
    first, second = kept.followed_by(newcomers), kept.followed_by(book(6))
    assert (kept.id.tolist(), first.id.tolist(), second.id.tolist()) == ([1, 3], [1, 3, 4, 5], [1, 3, 6])
    assert (first.carry.tolist(), second.carry.tolist()) == ([0, 0, 0.5, 0.5], [0, 0, 0])
