"""Restating the ratings to new terms, and to the moves that people have ordered."""

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market.contract.terms import Contract, Menu
from quotasim.market.seller.costing import Costing
from quotasim.market.seller.ratings import Ratings


def restate(
    ratings: Ratings, costing: Costing, old: Menu, new: Menu, ordered: Ints, rows: Ints, keeping: Ints, level: float
) -> tuple[float, float]:
    """Put everyone on their `ordered` contract. Return how much rating that moved, and the factor on the variance.

    The `rows` change their place in the menu, and so many are `keeping` each place.
    The curves say what new terms do to a tier's cost, and the ratings say whose cost that is.
    """
    files, tiers, count = ratings.files, new.tiers, len(new.contracts)
    was, will, before = files.contract[rows], ordered[rows], files.rating[rows]
    steps = new.tier[will] - old.tier[was]
    pairs = was * count + will - steps  # the old and the new terms of the tier that they are on
    sizes = np.bincount(pairs, minlength=len(keeping) * (count + 1))
    sizes[:: count + 1][: len(keeping)] += keeping
    if len(movers := rows[steps != 0]):
        ratings.rescale(movers, ratings.uplift(movers, ordered[movers] % tiers))
    spread_then = spread_next = moved = 0.0
    for pair in sizes.nonzero()[0].tolist():
        size, (first, second) = sizes[pair], divmod(pair, count)
        terms = old.contracts[first], new.contracts[second]
        then, next_ = (costing.per_head(pair % tiers, each) for each in terms)
        spread_then, spread_next = spread_then + size * then.variance[0], spread_next + size * next_.variance[0]
        if terms[0] is not terms[1] and terms[0].allowance != terms[1].allowance and then.retail[0] > 0:
            same = ((files.contract == first) & (ordered == first)).nonzero()[0] if first == second else rows[:0]
            coming, going = rows[pairs + steps * (count + 1) == pair], before[pairs == pair]
            after = np.concatenate([coming, same])
            own = np.concatenate([files.rating.take(after), going])
            rough, known = _rough(level * own, *terms), slice(len(coming), None)
            wanted, total = (next_.retail[0] / then.retail[0] - 1) * own[known].sum(), (own * rough)[known].sum()
            changes = np.maximum((wanted / total if wanted * total > 0 else 0.0) * rough[: len(after)], -0.99)
            ratings.rescale(after, 1 + changes)
            moved += np.abs(own[: len(after)] * changes)[len(coming) :].sum()
    files.contract, moved = ordered, moved + np.abs(files.rating[rows] - before).sum()
    return float(moved), spread_next / spread_then if spread_then and spread_next else 1.0


def _rough(means: Floats, old: Contract, new: Contract) -> Floats:
    """Return the relative change in the cost of people whose usage is exponential."""
    rates = -1 / np.maximum(means, 1e-100)
    before, after = (1 - (1 - each.allowance.cost_past_cap) * np.exp(each.cap * rates) for each in (old, new))
    return (after - before) / np.where(before > 0, before, np.inf)
