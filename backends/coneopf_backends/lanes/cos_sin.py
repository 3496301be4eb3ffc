"""The cosine and sine of every lane at once."""

import math

from coneopf_backends.jit import kernel
from coneopf_backends.lanes.vector import Vector, absolute

# Taylor's series, which are exact to rounding within a quarter turn.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
# Adding this and taking it off again rounds to a whole number.
_ROUND = 1.5 * 2.0**52


@kernel(inline="always")
def cos_sin(angle: Vector) -> tuple[Vector, Vector]:
    half_turns = (angle * (1 / math.pi) + _ROUND) - _ROUND
    sign = 1.0 - 2.0 * absolute(half_turns - 2.0 * ((half_turns * 0.5 + _ROUND) - _ROUND))
    x = angle - half_turns * math.pi
    return _series(_COSINE, x * x) * sign, _series(_SINE, x * x) * (x * sign)


@kernel(inline="always")
def _series(c: tuple[float, ...], x: Vector) -> Vector:
    """Even and odd powers apart, so that half as many products wait for one another."""
    y = x * x
    even = c[0] + y * (c[2] + y * (c[4] + y * (c[6] + y * (c[8] + y * c[10]))))
    return even + x * (c[1] + y * (c[3] + y * (c[5] + y * (c[7] + y * c[9]))))
