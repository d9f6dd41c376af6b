"""Type aliases shared by every layer."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Arrays, by what they hold.
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Counts: TypeAlias = Ints  # of items
Scores: TypeAlias = Ints  # on a law's grid, or their sums
Indices: TypeAlias = Ints  # places in an array, nodes, or values of a law's K
Reals: TypeAlias = NDArray[np.floating[Any]]
Logs: TypeAlias = Reals  # natural logarithms, mostly of probabilities
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Mask: TypeAlias = NDArray[np.bool_]
# The caller's data, which may be of any ordered type, and what serves for several of the above.
Array: TypeAlias = NDArray[Any]

# One value, or an array with an entry for each law of a stack or each point.
Numbers: TypeAlias = float | Array
Integers: TypeAlias = int | Array
Flags: TypeAlias = bool | np.bool_ | Array

# What a public function returns: a NumPy scalar for scalar arguments, else an array.
Floats: TypeAlias = np.float64 | NDArray[np.float64]

Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
