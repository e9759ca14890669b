"""Random streams that depend only on the seed and the work's own index."""

import zlib

import numpy as np


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """The generator for one piece of work, such as ``stream(1, "window", chain, iteration)``."""
    key = (zlib.crc32(purpose.encode()), *(int(part) for part in index))
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
