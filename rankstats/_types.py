"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A plain number, or an array with one entry for each law of a stack or each point.
Numbers: TypeAlias = Any
