"""Checks of single arguments. Each error names the argument, what was expected and what came."""

import math
import operator
import reprlib
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np


def describe(value: object) -> str:
    """`value`, short enough for a message."""
    shape = getattr(value, "shape", ())
    return f"an array of shape {tuple(shape)}" if shape else reprlib.repr(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, options))}, got {describe(value)}")


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise TypeError(f"{name} must be True or False, got {describe(value)}")


def integer(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be an integer, got {value}")
    try:
        whole = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {describe(value)}") from None
    if not least <= whole <= most:
        raise ValueError(f"{name} must be from {least} to {most:,}, got {describe(whole)}")
    return whole


def finite(name: str, value: Any) -> float:
    if type(value) not in (float, int):
        if getattr(value, "shape", None) == ():
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a number, got {describe(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {describe(value)}")
    return number


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {describe(value)}")
    return number


def is_sequence(value: object) -> bool:
    return isinstance(value, (tuple, list)) or getattr(value, "ndim", 0) > 0


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    if is_sequence(value) and len(value) == 2:
        return value[0], value[1]
    error = ValueError if is_sequence(value) else TypeError
    raise error(f"{name} must be a pair {meaning}, got {describe(value)}")


def point(name: str, value: object) -> tuple[float, float]:
    x, y = pair(name, value, "(x, y)")
    return finite(name, x), finite(name, y)
