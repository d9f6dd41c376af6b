"""Guesses at a path's chance of ending in an upper tail, which steer a simulation.

Each guess is returned as the normal deviate that has that upper tail.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Indices, Reals

MAX_DEVIATE = 1e4  # keeps a guess finite for a child whose future cannot vary
_ROUNDING_VARIANCE = 1 / 12  # of whole numbers; no forecast of them is sharper


class Outlook(NamedTuple):
    """A forecast of the gains that are still to come after each arc: a mean and a variance.

    For a sum of squares they are `certain` plus the squared length of a normal vector with so many
    `dimensions`. The `mean` is then the squared length of that vector's mean, and the `variance` is
    that in each dimension.
    """

    mean: Reals
    variance: Reals
    certain: Reals | None = None
    dimensions: Reals | None = None

    def take(self, arcs: Indices) -> "Outlook":
        return Outlook._make(None if own is None else own[arcs] for own in self)


class Prospects(NamedTuple):
    """What is known of the gains still to come, for some paths and for their children."""

    room: Reals  # for each path, the gains that it needs to reach the tail
    least: Reals  # and bounds on those that it can have
    most: Reals
    parent: Indices  # for each child, the number of its path
    outlook: Outlook  # and its forecast, with its arc's own gain added


def by_binomial(prospects: Prospects) -> Reals:
    """Take the gains to be binomial, over the range that the parent can still reach.

    That allows for the skewness of heavily tied data, where a normal tail would be far too small.
    """
    room, least, most, parent, (mean, variance, _, _) = prospects
    width = most - least + 1
    edge = 0.5 / np.minimum(width, 1e12)
    target = np.clip((room - least + 0.5) / width, edge, 1 - edge)
    entropy = (special.entr(target) + special.entr(1 - target))[parent]
    target = target[parent]
    edge = edge[parent]
    width = width[parent]
    centre = np.clip((mean - least[parent] + 0.5) / width, edge, 1 - edge)
    divergence = -entropy - target * np.log(centre) - (1 - target) * np.log(1 - centre)
    trials = centre * (1 - centre) * (width * width) / (variance + _ROUNDING_VARIANCE)
    return _signed_root(2 * trials * divergence, target - centre)


def by_chi_squared(prospects: Prospects) -> Reals:
    """Take the gains to follow a noncentral chi-squared law, and return its saddlepoint's signed
    root.

    At the saddlepoint, the tilt multiplies the normal vector's mean and its variance by one factor.
    """
    square, variance, certain, dimensions = prospects.outlook
    assert certain is not None
    assert dimensions is not None
    variance = variance + _ROUNDING_VARIANCE
    target = np.maximum(prospects.room[prospects.parent] - certain, 0.5)
    spread = dimensions * variance
    factor = 2 * target / (spread + np.sqrt(spread * spread + 4 * square * target))
    exponent = (factor - 1) * (target / factor - square) / variance
    return _signed_root(exponent - dimensions * np.log(factor), factor - 1)


def _signed_root(square: Reals, sign: Reals) -> Reals:
    return np.copysign(np.sqrt(np.clip(square, 0, MAX_DEVIATE**2)), sign)
