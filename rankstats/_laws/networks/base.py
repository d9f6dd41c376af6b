"""What the walk asks of a network.

An outcome is built in steps, such as giving one more observation to a group. A *state* holds all
that the later steps need to know of the earlier ones. An *arc* leads from a state to the next, with
a chance, and adds a whole number, its *gain*, to the statistic. The *total* of a path is the
network's `origin` plus the gains so far. At the end it is K times the network's `span`.

Mehta and Patel (1983), Journal of the American Statistical Association 78, 427-434, introduced
such networks for Fisher's exact test.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._types import Array, Indices, Ints, Logs, Reals
from .guesses import Outlook, Prospects, by_binomial

# Many states side by side: each is one column of integers.
States: TypeAlias = Ints

# The work of a step in nanoseconds, which is also the unit of exact/budget.py.
STEP_WORK = 400e3  # whatever its size
ARC_WORK = 150  # for each arc
THINNING_WORK = 50  # more for each arc, in a simulation
PATH_WORK = 900  # for each path that a simulation keeps
ENTRY_WORK = 25  # for each integer of each state that it leads to

SAMPLED_ARCS = 24  # for each path of a simulation, where a step can return a sample of its arcs


class Arcs(NamedTuple):
    """Arcs from some states. The last axis of each field runs over the arcs."""

    source: Indices  # the state that it leaves
    log_chance: Logs  # of taking it from that state
    gain: Ints
    choice: Ints  # what the step needs to follow it

    def take(self, arcs: Array) -> "Arcs":
        return Arcs(self.source[arcs], self.log_chance[arcs], self.gain[arcs], self.choice[:, arcs])


class Step(ABC):
    """One step, taken from many states at once."""

    extra_work = 0  # nanoseconds for each arc, beyond the usual

    @abstractmethod
    def arcs(self, states: States, limit: float, rng: np.random.Generator | None) -> Arcs | None:
        """Return the arcs that leave the states, or None if there are more than `limit`.

        Given `rng`, it never returns None. It may then return a random sample of about `limit`
        arcs, and divide each one's chance by the probability that the sample holds it.
        """

    @abstractmethod
    def follow(self, states: States, arcs: Arcs) -> States:
        """Return the state at the end of each arc."""

    @abstractmethod
    def extremes(self, reached: States) -> tuple[Ints, Ints]:
        """Return bounds on the gains still to come, for states that this step has reached (D32).

        After the last step the two bounds are equal.
        """

    @abstractmethod
    def outlook(self, states: States, arcs: Arcs) -> Outlook:
        """Return a forecast, which guides a simulation. A poor one costs only precision."""


class Network(ABC):
    """The steps from one first state to all the outcomes."""

    origin: int
    greatest: int  # of the totals at the end; the least is 0
    step_count: int
    span = 1
    arc_work = ARC_WORK  # in a walk that is not thinned
    has_gains = True  # if not, no arc has any, and each state has a single path

    @property
    @abstractmethod
    def start(self) -> States:
        """The first state, as a single column."""

    @abstractmethod
    def steps(self) -> Iterator[Step]: ...

    @abstractmethod
    def work(self, paths: float) -> float:
        """Return about the nanoseconds that a walk takes, if it is thinned to so many paths.

        For a walk that is not thinned, `paths` is infinite. The result then serves only to compare
        two networks of one law.
        """

    def deviates(self, prospects: Prospects) -> Reals:
        """Return a guess at each child's upper tail, as a normal deviate."""
        return by_binomial(prospects)

    def growth(self, history: list[int]) -> Reals:
        """Return a low guess at the states of each step from this one on, over this step's.

        `history` has the states that each step so far has started from, this one included. The
        guess is for a walk that has settled few paths. By default nothing is known.
        """
        return np.ones(1)


def cheapest(networks: Iterable[Network], paths: float) -> Network:
    """Return the network of a law whose walk, with at most so many paths, is the least work."""
    return min(networks, key=lambda network: network.work(paths))
