"""Choosing a route by predicted cost."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from .enumeration import enumeration, plain_enumeration
from .fourier import fourier
from .halves import halves, mirrored_halves
from .mixture import by_block, by_blocks, by_count
from .narrowing import narrowed
from .newton import newton
from .polynomial import polynomial
from .recurrence import recurrence
from .request import Cost, Request, Route, Window
from .smooth import smooth
from .table import table
from .zoom import Listable, Zoom

# These count outcomes: their windows serve every point below, and never lose accuracy.
COUNTING: tuple[Route, ...] = (
    recurrence,
    polynomial,
    plain_enumeration,
    table,
    halves,
    mirrored_halves,
)

# These tilt, and estimate their error. The extra depths are for a second try, and later ones.
TILTING: dict[Route, tuple[float, ...]] = {
    smooth: (),
    fourier: (15,),
    newton: (15,),
    enumeration: (20, 100, 600, 4000, math.inf),
    by_block: (20, 200, math.inf),
    by_blocks: (20, 200),
    by_count: (20, 200, math.inf),
    narrowed: (20, 200),
}
ROUTES = (*COUNTING, *TILTING)


class Built(NamedTuple):
    window: Window
    counts: bool  # whether it comes from a counting route
    high: int
    per_point: float


def build_windows(request: Request, points: int, routes: tuple[Route, ...]) -> Iterator[Built]:
    """The routes' windows, cheapest first, while they fit the limits.

    `points` affects the order, but a route is affordable or not for a single point.
    """
    limits, budget = request.limits, request.budget
    queue = [(0.0, turn, Cost(0), route(request), 0) for turn, route in enumerate(routes)]
    while queue:
        _, turn, cost, stages, tries = heapq.heappop(queue)
        if cost.work + cost.ahead + cost.per_point > budget.left:
            continue
        budget.spend(cost.work)
        try:
            cost = next(stages)
        except StopIteration as finished:
            if finished.value is None:
                continue
            route = routes[turn]
            window = finished.value
            if request.shared and not request.mass and isinstance(window, Listable):
                low = 0 if route in COUNTING else request.low
                window = Zoom(window, low, request.high, limits.tolerance)
            yield Built(window, route in COUNTING, request.high, cost.per_point)
            if tries < len(depths := TILTING.get(route, ())):
                stages = route(request.deeper(depths[tries]))
                heapq.heappush(queue, (0.0, turn, Cost(0), stages, tries + 1))
            continue
        if cost.memory <= limits.memory:
            urgency = cost.work + cost.ahead + cost.per_point * points
            heapq.heappush(queue, (urgency, turn, cost, stages, tries))
