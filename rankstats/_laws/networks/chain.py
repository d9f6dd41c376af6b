"""The network of a sum of independent parts, which passes through their networks in turn.

All the paths meet in one state between two parts, so the walk convolves the parts' laws.
"""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..._types import Ints
from .base import Arcs, Network, States, Step
from .guesses import Outlook


class Link(NamedTuple):
    """`copies` independent terms, each `unit` times a K with this network, mean and variance."""

    network: Network
    unit: int
    copies: int
    mean: float
    variance: float


class _Ahead(NamedTuple):
    """The least and greatest gains of the parts that come later, with their mean and variance."""

    least: int = 0
    most: int = 0
    mean: float = 0.0
    variance: float = 0.0

    def plus(self, link: Link) -> "_Ahead":
        least = -link.network.origin
        span = link.network.span
        return _Ahead(
            self.least + least * link.unit,
            self.most + (least + link.network.greatest) * link.unit,
            self.mean + (least + link.mean * span) * link.unit,
            self.variance + link.variance * (span * link.unit) ** 2,
        )


class Chain(Network):
    """Each of the links takes at least one step, and their networks all have the same span."""

    def __init__(self, links: list[Link]) -> None:
        # The widest parts come first, for the same reason as a table's extreme columns do.
        self.links = sorted(links, key=lambda link: -link.variance * link.unit**2)
        self.origin = sum(link.network.origin * link.unit * link.copies for link in links)
        self.greatest = sum(link.network.greatest * link.unit * link.copies for link in links)
        self.span = links[0].network.span
        self.step_count = sum(link.network.step_count * link.copies for link in links)

    @property
    def start(self) -> States:
        return self.links[0].network.start

    def work(self, paths: float) -> float:
        return sum(link.network.work(paths) * link.copies for link in self.links)

    def steps(self) -> Iterator[Step]:
        terms = [link for link in self.links for _ in range(link.copies)]
        aheads = list(accumulate(reversed(terms[1:]), _Ahead.plus, initial=_Ahead()))
        for link, following in zip(terms, [*terms[1:], None]):
            ahead = aheads.pop()
            for number, step in enumerate(link.network.steps(), start=1):
                if following and number == link.network.step_count:
                    yield _Handover(step, link.unit, ahead, following.network.start)
                else:
                    yield _ChainedStep(step, link.unit, ahead)


class _ChainedStep(Step):
    """A step of one part, in the units of the whole sum and with the later parts in view."""

    def __init__(self, own: Step, unit: int, ahead: _Ahead) -> None:
        self.own = own
        self.extra_work = own.extra_work
        self.unit = unit
        self.ahead = ahead

    def arcs(self, states: States, limit: float, rng: np.random.Generator | None) -> Arcs | None:
        arcs = self.own.arcs(states, limit, rng)
        return arcs and arcs._replace(gain=arcs.gain * self.unit)

    def follow(self, states: States, arcs: Arcs) -> States:
        return self.own.follow(states, arcs)

    def extremes(self, reached: States) -> tuple[Ints, Ints]:
        least, most = self.own.extremes(reached)
        return least * self.unit + self.ahead.least, most * self.unit + self.ahead.most

    def outlook(self, states: States, arcs: Arcs) -> Outlook:
        mean, variance, _, _ = self.own.outlook(states, arcs)
        ahead = self.ahead
        return Outlook(mean * self.unit + ahead.mean, variance * self.unit**2 + ahead.variance)


class _Handover(_ChainedStep):
    """The last step of a part. All its arcs lead to the first state of the next part.

    A table's last column adds nothing, so no gain is lost with the states that it leaves behind.
    """

    def __init__(self, own: Step, unit: int, ahead: _Ahead, next_start: States) -> None:
        super().__init__(own, unit, ahead)
        self.next_start = next_start

    def follow(self, states: States, arcs: Arcs) -> States:
        return self.next_start.repeat(len(arcs.source), axis=1)

    def extremes(self, reached: States) -> tuple[Ints, Ints]:
        count = reached.shape[1]
        return np.full(count, self.ahead.least), np.full(count, self.ahead.most)
