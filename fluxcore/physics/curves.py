"""The curve forms that empirical fits take."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Form = Literal["linear", "quadratic", "logarithmic", "saturating"]

EQUATIONS: dict[Form, str] = {
    "linear": "a + b x",
    "quadratic": "a + b x + c x²",
    "logarithmic": "a + b ln x",
    "saturating": "a (1 - exp(-b x))",
}


def coefficient_count(form: Form) -> int:
    """The number of coefficients that a form takes.

    Args:
        form: One of `EQUATIONS`.

    >>> coefficient_count("quadratic")
    3
    """
    return 3 if form == "quadratic" else 2


def curve(form: Form, coefficients: tuple[float, ...], x: NDArray) -> NDArray:
    """The value at `x` of a fitted curve.

    A logarithm falls without bound toward x = 0, and is taken as -inf there and below.

    Args:
        form: One of `EQUATIONS`.
        coefficients: a, b and perhaps c, in that order.
        x: In the unit that the coefficients were fitted with.

    >>> curve("quadratic", (1, 2, 3), np.array([0.0, 2.0])).tolist()
    [1.0, 17.0]
    """
    a, b = coefficients[:2]
    if form == "linear":
        return a + b * x
    if form == "quadratic":
        return a + x * (b + coefficients[2] * x)
    if form == "logarithmic":
        with np.errstate(divide="ignore"):
            return a + b * np.log(np.maximum(x, 0))
    return a * -np.expm1(-b * x)


def slope(form: Form, coefficients: tuple[float, ...], x: NDArray) -> NDArray:
    """The derivative of `curve` with respect to `x`.

    Args:
        form: One of `EQUATIONS`.
        coefficients: a, b and perhaps c, in that order.
        x: In the unit that the coefficients were fitted with.

    >>> slope("quadratic", (1, 2, 3), np.array([0.0, 2.0])).tolist()
    [2.0, 14.0]
    """
    a, b = coefficients[:2]
    if form == "linear":
        return b + 0 * x
    if form == "quadratic":
        return b + 2 * coefficients[2] * x
    if form == "logarithmic":
        return b / x
    return a * b * np.exp(-b * x)
