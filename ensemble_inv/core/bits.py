"""Bit counting and random numbers for use inside kernels."""

from typing import Any

import numpy as np
from numba import types

from ensemble_inv.core.compilation import inlined, intrinsic


@intrinsic
def popcount(context: Any, word: Any) -> Any:
    """The number of set bits of a uint64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.uint64(types.uint64), generate


@intrinsic
def lowest_bit(context: Any, word: Any) -> Any:
    """The position of the lowest set bit of a uint64; 64 for zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.uint64(types.uint64), generate


def kernel_state(rng: np.random.Generator) -> np.ndarray:
    """A state for `random_word`, drawn from an indexed stream."""
    return np.array([rng.bit_generator.random_raw()], dtype=np.uint64)


@inlined
def random_word(state: np.ndarray) -> np.uint64:
    """64 random bits by SplitMix64 (Steele, Lea and Flood, 2014, doi:10.1145/2714064.2660195)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    word = state[0]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def random_uniform(state: np.ndarray) -> float:
    """A number in [0, 1)."""
    return np.int64(random_word(state) >> np.uint64(11)) * 2.0**-53


@inlined
def random_below(state: np.ndarray, limit: int) -> int:
    """A whole number in [0, limit)."""
    return int(random_uniform(state) * limit)


@inlined
def shuffle(state: np.ndarray, values: np.ndarray) -> None:
    """Put a 1-D array in random order, in place."""
    for last in range(len(values) - 1, 0, -1):
        other = random_below(state, last + 1)
        values[last], values[other] = values[other], values[last]
