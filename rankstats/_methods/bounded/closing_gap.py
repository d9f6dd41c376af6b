"""The same event in a law with a shorter range, for strata that are each mostly one value (D36).

In a gene that few cells express, every stratum has a large group of zeros, and its other scores lie
close together far above those. The sum then falls in separate clusters, one for each number of
non-zeros drawn. Bounds must resolve the cluster at the point, and their work grows with the whole
range, which is nearly all gaps. So the clusters are moved together, as far as leaves every outcome
on its own side of the point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._laws.groups import Groups, Subset

_WORTH_CLOSING = 0.7  # of the gap; if more must stay, a new law costs more than it saves
_SHARED_BITS = 4  # of the new distance, so that nearby points get the same law


class Gap(NamedTuple):
    """Every item outside its part's largest group lies about `distance` from that group's score.

    It lies on the side `sign`, and at most `reach` nearer or further.
    """

    parts: Sequence[Subset]
    origins: list[int]  # the scores of the largest groups
    sign: int
    distance: int
    reach: int

    def closed_for(self, target: int) -> tuple[int, int] | None:
        """Return a shorter distance, and the target that the parts' sum then has.

        The sum is at most the new target just when the present sum is at most this one. The result
        is None if the distance would not be much shorter.
        """
        base = sum(part.quota * origin for part, origin in zip(self.parts, self.origins))
        beyond = self.sign * (target - base)
        drawn = max((beyond + self.distance // 2) // self.distance, 0)
        needed = (drawn + 1) * self.reach + abs(beyond - drawn * self.distance) + 1
        dropped = max(needed.bit_length() - _SHARED_BITS, 0)
        distance = (needed >> dropped) + 1 << dropped
        if distance > _WORTH_CLOSING * self.distance:
            return None
        return distance, target - self.sign * drawn * (self.distance - distance)

    def parts_at(self, distance: int) -> list[Subset]:
        """Return the parts with the other items moved to this distance."""
        move = self.sign * (self.distance - distance)
        return [
            part._replace(scores=part.scores - move * (part.scores != origin))
            for part, origin in zip(self.parts, self.origins)
        ]


def find_gap(parts: Sequence[Groups]) -> Gap | None:
    """Return the gap that all the parts have, or None. One part alone is conditioned instead."""
    subsets, origins, ends = [], [], []
    for part in parts:
        largest = int(part.counts.argmax())
        if not isinstance(part, Subset) or 2 * part.counts[largest] <= part.size:
            return None
        others = np.delete(part.scores, largest) - part.scores[largest]
        subsets.append(part)
        origins.append(int(part.scores[largest]))
        ends += [int(others[0]), int(others[-1])]
    if len(parts) < 2 or min(ends) < 0 < max(ends):
        return None
    nearest, furthest = sorted([abs(min(ends)), abs(max(ends))])
    distance = (nearest + furthest) // 2
    return Gap(subsets, origins, 1 if ends[0] > 0 else -1, distance, furthest - distance)
