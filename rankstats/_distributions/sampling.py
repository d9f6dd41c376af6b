"""Random draws from a law."""

from typing import TypeAlias

import numpy as np

from .._laws.base import Law, Summable, Transformable
from .._laws.groups import Groups, Subset
from .._laws.permuted import Permuted
from .._methods.names import METHODS
from .._methods.quantile import quantile
from .._numerics import chunks
from .._types import Ints

RandomSource: TypeAlias = np.random.Generator | np.random.RandomState


def draw(law: Law, count: int, random_state: RandomSource) -> Ints:
    if isinstance(law, Permuted):
        return law.draw(count, _generator(random_state))
    if isinstance(law, Summable) and law.has_quota and not isinstance(law, Transformable):
        rng = _generator(random_state)
        return np.sum([_draw_subsets(part, count, rng) for part in law.summands()], axis=0)
    # The other laws have quick exact quantiles, which cost nothing for each observation.
    levels = np.maximum(random_state.uniform(size=count), 2.0**-54)
    # Only a sum of items has bounds. For any other law, "auto" could fall back on an approximation.
    method = METHODS["auto" if isinstance(law, Summable) else "exact"]
    evaluator = method._evaluator(law, bulk=True)
    if law.top <= 4 * count:
        return np.exp(evaluator.tail(np.arange(law.top), upper=False).log).searchsorted(levels)
    return law.next_support(quantile(evaluator, levels))


def _generator(random_state: RandomSource) -> np.random.Generator:
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(random_state.randint(2**31, size=4))


def _draw_subsets(groups: Groups, count: int, rng: np.random.Generator) -> Ints:
    assert isinstance(groups, Subset)
    sums = np.empty(count, dtype=np.int64)
    if len(groups.scores) < 100 + groups.quota // 5:
        for rows in chunks(count, len(groups.scores)):
            taken = rng.multivariate_hypergeometric(groups.counts, groups.quota, len(sums[rows]))
            sums[rows] = taken @ groups.scores
    else:
        items = np.repeat(groups.scores, groups.counts)
        for i in range(count):
            sums[i] = rng.choice(items, groups.quota, replace=False, shuffle=False).sum()
    return sums - groups.base
