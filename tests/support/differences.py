"""Finite differences with one compilation; `jax.test_util.check_grads` makes about ten."""

import functools

import jax
import jax.numpy as jnp
import numpy as np


def check_derivatives(function, args, order=2, step=1e-6):
    """Forward mode, reverse mode and (at order 2) the Hessian, along a seeded direction."""
    rng = np.random.default_rng(0)
    args = jax.tree.map(np.asarray, tuple(args))
    direction = jax.tree.map(lambda x: rng.normal(size=x.shape), args)

    def total(args):
        results = jax.tree.leaves(function(*args))
        return sum(jnp.sin(x.ravel() + np.arange(x.size, dtype=float)).sum() for x in results)

    # No rounding is at stake, and a Hessian is slow to optimise.
    @functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
    def probe(args):
        if order == 2:
            return jax.jvp(jax.value_and_grad(total), (args,), (direction,))
        return jax.value_and_grad(total)(args), jax.jvp(total, (args,), (direction,))[1:]

    def moved(sign):
        return probe(jax.tree.map(lambda x, d: x + sign * step * d, args, direction))[0]

    (_, gradient), exact = probe(args)
    numeric = jax.tree.map(lambda a, b: (a - b) / (2 * step), moved(1), moved(-1))
    along = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient, direction)))
    pairs = zip(jax.tree.leaves(exact), jax.tree.leaves(numeric[:order]), strict=True)
    for derivative, difference in [(along, numeric[0]), *pairs]:
        np.testing.assert_allclose(derivative, difference, rtol=1e-5, atol=1e-6)
