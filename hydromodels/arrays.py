"""The names of the kinds of numbers that every layer passes around."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Quantity: TypeAlias = Any  # a number, a NumPy array or a Pyomo expression
Span: TypeAlias = tuple[float, float]  # the least and the greatest

LARGEST_NUMBER = 1e15  # solvers read larger coefficients as infinite
TOLERANCE = 1e-5  # hm³, m³/s or MW: below this, an excess is a solver's rounding
