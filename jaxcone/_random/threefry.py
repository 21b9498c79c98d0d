"""The Threefry-2x32 cipher of JAX's default keys, as one expression in both of its words."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# Every fourth round adds two words of the extended key, and the round's count to the second.
_WORDS = np.array([0, 1, 2, 2, 0, 1, 2, 0], np.uint32)
_COUNTS = np.array([0, 0, 0, 1, 2, 3, 4, 5], np.uint32)


@jax.jit
def threefry(key: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Encrypt the uint32 counters (left, right): Salmon et al. (2011), 20 rounds."""
    later = jnp.where(_WORDS == 1, key[1], key[0] ^ key[1] ^ _PARITY)
    schedule = jnp.unstack(jnp.where(_WORDS == 0, key[0], later) + _COUNTS)
    left, right = left + schedule[0], right + schedule[1]
    for step in range(1, 6):
        for distance in _ROTATIONS[(step - 1) % 2]:
            left = left + right
            right = ((right << distance) | (right >> (32 - distance))) ^ left
        left, right = left + schedule[step % 3], right + schedule[step + 2]
    return left, right
