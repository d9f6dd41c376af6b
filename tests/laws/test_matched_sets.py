"""A table of matched sets, against integer counts of each set's sums."""

from collections import Counter

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from rankstats._laws.matched_sets import distinct_sets
from tests.reference.counts import subset_counts

tables = st.lists(st.lists(st.integers(-4, 4), min_size=4, max_size=4), min_size=1, max_size=5)


def sums_above(base, items, quota):
    sums = Counter(subset_counts(items, quota)).elements()
    return tuple(sorted(each - base for each in sums))


def sums_above_least(items, quota):
    return sums_above(sum(sorted(items)[:quota]), items, quota)


@given(tables, st.integers(1, 3))
@example([[1, 2, 3, 4], [0, 1, 2, 3], [2, 2, 2, 2]], 1)
@example([[1, 1, 1, 4]], 2)
def test_the_table_and_its_summands_have_the_sums_of_the_sets_that_vary(rows, quota):
    expected = Counter(sums_above_least(row, quota) for row in rows if len(set(row)) > 1)
    found = distinct_sets([(np.array(rows), quota)])
    assert len(found) == bool(expected)
    for sets in found:
        assert Counter(map(tuple, sets.outcomes.repeat(sets.copies, axis=0))) == expected
        mirrored = [tuple(sums[-1] - each for each in reversed(sums)) for sums in expected]
        assert sets.symmetric == (mirrored == list(expected))
        assert set(map(tuple, sets.mirror.outcomes)) == set(mirrored)

        from_summands = Counter()
        for part in sets.summands():
            from_summands[sums_above(part.base, part.scores.repeat(part.counts), quota)] += 1
        assert from_summands == expected
