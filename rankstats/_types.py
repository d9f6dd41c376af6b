"""Type aliases shared by every layer."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# One value, or an array with an entry for each law of a stack or each point.
Numbers: TypeAlias = float | Array
Integers: TypeAlias = int | Array
Flags: TypeAlias = bool | np.bool_ | Array

# What a public function returns: a NumPy scalar for scalar arguments, else an array.
Floats: TypeAlias = np.float64 | NDArray[np.float64]

Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
