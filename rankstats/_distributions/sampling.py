"""Random draws from a law."""

from typing import Any

import numpy as np

from .._laws.base import Law
from .._laws.subset_sum import SubsetSum
from .._methods.names import METHODS
from .._methods.quantile import quantile
from .._numerics import chunks
from .._types import Array


def draw(law: Law, count: int, random_state: Any) -> Array:
    if isinstance(law, SubsetSum):
        if not isinstance(random_state, np.random.Generator):
            random_state = np.random.default_rng(random_state.randint(2**31, size=4))
        return _draw_subsets(law, count, random_state) - law.bottom
    # The other laws have quick exact quantiles, which cost nothing for each observation.
    levels = np.maximum(random_state.uniform(size=count), 2.0**-54)
    evaluator = METHODS["auto"]._evaluator(law, shared=True)
    if law.top <= 4 * count:
        return np.exp(evaluator.tail(np.arange(law.top), False).log).searchsorted(levels)
    return law.next_support(quantile(evaluator, levels))


def _draw_subsets(law: SubsetSum, count: int, rng: np.random.Generator) -> Array:
    sums = np.empty(count, dtype=np.int64)
    if len(law.scores) < 100 + law.chosen // 5:
        for rows in chunks(count, len(law.scores)):
            taken = rng.multivariate_hypergeometric(law.counts, law.chosen, len(sums[rows]))
            sums[rows] = taken @ law.scores
    else:
        items = np.repeat(law.scores, law.counts)
        for i in range(count):
            sums[i] = rng.choice(items, law.chosen, replace=False, shuffle=False).sum()
    return sums
