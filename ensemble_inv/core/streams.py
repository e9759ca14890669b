"""Random streams that depend only on the seed and the work's own index."""

import hashlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence


class _Hashed(ISeedSequence):
    """A generator's state as a hash of its name. NumPy's own mixing takes ten times as long."""

    def __init__(self, name: str) -> None:
        self._name = name.encode()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        kind = np.dtype(dtype)
        digest = hashlib.shake_128(self._name).digest(n_words * kind.itemsize)
        return np.frombuffer(digest, kind.newbyteorder("<")).astype(kind)


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """The generator for one piece of work, such as ``stream(1, "window", chain, iteration)``."""
    name = f"{seed} {purpose} {[int(part) for part in index]}"
    return np.random.Generator(np.random.PCG64(_Hashed(name)))  # type: ignore[arg-type]
