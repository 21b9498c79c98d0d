"""The paper's sampler with no thought for speed, on the library's random numbers."""

import jax.numpy as jnp

import jaxcone
from jaxcone._math.random import gaussian_halves, open_stream, to_level, to_signed_unit


def random_numbers(key, shape, dim, dtype, platform):
    """A uniform, and dim − 1 numbers of uniform direction, for each row."""
    stream = open_stream(key, shape)
    u = to_level(stream.angle_bits(dtype), dtype).below
    if dim > 3:
        # A GPU interleaves the two halves that the other platforms set end to end.
        noise = jnp.stack(gaussian_halves(stream, dim - 1, dtype), -1 if platform == "gpu" else -2)
        return u, noise.reshape(*shape, -1)[..., : dim - 1]
    turn = jnp.pi * to_signed_unit(stream.side_bits(dtype), dtype)
    return u, jnp.stack([jnp.cos(turn), jnp.sin(turn)][3 - dim :], -1)


def sample_cone(u, noise, axis, angle, inner_angle):
    dim = axis.shape[-1]
    theta = jaxcone.angle_quantile(u, dim, angle, inner_angle=inner_angle)[..., None]
    mu = jnp.broadcast_to(axis, (*u.shape, dim))
    mu = mu / jnp.linalg.norm(mu, axis=-1, keepdims=True)
    # Near −e_n the rotation starts from there instead.
    pole = jnp.zeros_like(mu).at[..., -1].set(jnp.where(mu[..., -1] < -0.55, -1.0, 1.0))
    tangent = jnp.zeros_like(mu).at[..., :-1].set(noise)
    tangent = tangent / jnp.linalg.norm(tangent, axis=-1, keepdims=True)
    x = jnp.sin(theta) * tangent + jnp.cos(theta) * pole

    def dot(a, b):
        return (a * b).sum(-1, keepdims=True)

    # The Givens rotation in the plane of the pole and the axis.
    cos = dot(mu, pole)
    sin = jnp.linalg.norm(mu - cos * pole, axis=-1, keepdims=True)
    side = (mu - cos * pole) / sin
    a, b = dot(x, pole), dot(x, side)
    return x + ((cos - 1) * a - sin * b) * pole + (sin * a + (cos - 1) * b) * side
