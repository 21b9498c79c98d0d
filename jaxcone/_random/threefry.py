"""The Threefry-2x32 cipher of JAX's default keys, unrolled.

JAX lowers it on CPU as a loop over whole arrays. Unrolled, it fuses into one pass.
"""

import jax
import numpy as np
from jax import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


@jax.jit
def threefry(key: tuple[Array, Array], left: Array, right: Array) -> tuple[Array, Array]:
    """Encrypt the uint32 counters (left, right): Salmon et al. (2011), 20 rounds."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    left, right = left + schedule[0], right + schedule[1]
    for block in range(1, 6):
        for distance in _ROTATIONS[(block - 1) % 2]:
            left = left + right
            right = ((right << distance) | (right >> (32 - distance))) ^ left
        left = left + schedule[block % 3]
        right = right + (schedule[(block + 1) % 3] + block)
    return left, right
