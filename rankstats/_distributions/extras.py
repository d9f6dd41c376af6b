"""The one place that imports matplotlib and pandas, which are optional."""

from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib, which the `plot` extra installs.") from error
    return pyplot.subplots(layout="constrained")[1]


def import_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("`to_frame` needs pandas, which the `frame` extra installs.") from error
    return pandas
