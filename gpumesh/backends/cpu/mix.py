"""How far a drawn mesh is believed, and its mix into a result. backends/numpy/mix.py says what they do."""

from gpumesh.backends.cpu import native
from gpumesh.backends.jobs import Array


def weigh(samples: Array, model: Array, unit: float, doubt: float, trust: Array) -> None:
    native.weigh(samples, model, 1 / unit, doubt, trust)


def mix(drawn: Array, trust: Array, target: Array, opaque: float) -> None:
    native.mix(drawn, trust, target[None], opaque)
