"""Five maps of one number, from smooth to discontinuous."""

import math
from collections.abc import Callable

MAPS: dict[str, Callable[[float], float]] = {
    "exponential": lambda theta: math.exp(theta / 10),
    "quadratic": lambda theta: theta**2,
    "cubic": lambda theta: theta**3,
    "sign": lambda theta: math.copysign(1, theta) + theta**3,
    "hyperbola": lambda theta: 1 / theta,
}
