"""The Threefry-2x32 cipher of JAX's default keys, as one expression in both of its words."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


@jax.jit
def threefry(key: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Encrypt the uint32 counters (left, right): Salmon et al. (2011), 20 rounds."""
    # The key and its parity word are made as one array, since a GPU would launch a kernel for each
    # scalar.
    word = np.arange(3)
    later = jnp.where(word == 1, key[1], key[0] ^ key[1] ^ _PARITY)
    schedule = jnp.unstack(jnp.where(word == 0, key[0], later))
    left, right = left + schedule[0], right + schedule[1]
    for step in range(1, 6):
        for distance in _ROTATIONS[(step - 1) % 2]:
            left = left + right
            right = ((right << distance) | (right >> (32 - distance))) ^ left
        left, right = left + schedule[step % 3], right + schedule[(step + 1) % 3] + step
    return left, right
