"""Making the exact method take one given route."""

from contextlib import contextmanager
from unittest import mock

from rankstats._methods.exact import cells, planner

ROUTES = {route.__name__: route for route in planner.ROUTES}


@contextmanager
def only_route(name, work=1e9):
    """Allow the outermost law one route and so much work. Yields the windows that it builds."""
    built = []

    def build_windows(request, points, routes):
        if not request.limits.nesting:
            routes = tuple(route for route in routes if name in (route.__name__, "any"))
            request.budget.allowed = min(request.budget.allowed, work)
        for window in planner.build_windows(request, points, routes):
            built.append(window)
            yield window

    with mock.patch.object(cells, "build_windows", build_windows):
        yield built
