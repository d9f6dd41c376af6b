import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from rankstats._laws.subset_sum import SubsetSum

groups = st.lists(
    st.tuples(st.integers(1, 10**7), st.sampled_from([1, 2, 70, 10**5])), min_size=2, max_size=8
)


def check_tilt(gaps, counts, m, share):
    scores, counts = np.cumsum(gaps) - gaps[0], np.array(counts)
    law = SubsetSum(scores, counts, m)
    highest = law.mean - min(law.mean, law.variance**0.5) / 2
    target = min(max(share * law.mean, law.first_gap), highest)
    tilt = law.tilt(target)

    def rates(shift):
        return special.expit(tilt.logits(law.offsets) + shift)

    shift = optimize.brentq(lambda shift: counts @ rates(shift) - m, -50, 50, xtol=1e-13)
    mean = (counts * rates(shift)) @ law.offsets - law.groups().base
    assert tilt.s > 0
    assert mean == pytest.approx(target, abs=tilt.sd / 2)


@given(groups, st.floats(0, 1), st.floats(0, 1))
def test_the_tilt_lands_near_its_target(groups, fraction, share):
    gaps, counts = zip(*groups)
    check_tilt(gaps, counts, 1 + int(fraction**4 * (sum(counts) - 2)), share)


def test_a_rare_large_move_does_not_end_the_search_early():
    check_tilt([1, 300, 500, 10**8], [2, 48, 392, 1], 181, 0)
    check_tilt([1, 2, 2, 10**6], [1, 1, 3, 10**5], 10**5 - 1, 0.01)
