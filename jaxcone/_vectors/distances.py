"""The distances between two sets of vectors, by three matrix products, with a bound on their error.

One product would round by an eps of the vectors' squared length, and so lose small distances. Each
vector is split into a *head*, on a grid so coarse that sums of products of heads are exact in any
order, and a small *tail*, whose products round by as much less (the splitting of Ozaki, Ogita,
Oishi and Rump, Numerical Algorithms 59, 2012). Nothing here carries a gradient.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.products import contract, exact_product_grid, golden_sequence
from jaxcone._vectors.space import Space

# A longer vector than the first of these is multiplied in runs of the second, whose products are
# added with compensation. Otherwise the error bound would pass every distance from n = 300,000.
_LONGEST_WHOLE, _RUN = 2**14, 2**12


def count_runs(dim: int) -> int:
    return 1 if dim <= _LONGEST_WHOLE else -(-dim // _RUN)


def error_bound(space: Space) -> float:
    """A bound on the error of half a squared distance, in units of 1.5 eps·scale².

    A tail's coordinates are uniform within half a step g of the grid, so a sum of their products
    with a unit vector stays near g/2. In a run of n terms the roundings add as a random walk, and
    in the worst order, term by term, the two products err by 0.14·g·√n eps, of which we allow five
    times. Near vectors also share their tails, whose squares add up to n·g²/12 in each run and err
    by 0.01·g²·n^1.5 eps. The sums over all the runs round those squares by about two eps more.
    """
    grid, runs = exact_product_grid(space.dtype), count_runs(space.dim)
    run = space.dim / runs
    within_runs = grid * run**0.5 / 2 * (1 + grid * run * runs**0.5 / 15)
    return within_runs + (runs > 1) * grid**2 * space.dim / 8


class Split(NamedTuple):
    """Vectors scale·x, for |x| ≤ 1, with x + dither = head + tail."""

    # The scale is a power of two, so that multiplying by it keeps the heads' products exact.
    scale: Array | float
    head: Array
    tail: Array
    # An energy is half a squared length. The dither adds (|x + dither|² − |x|²)/2 to it, which must
    # be taken off each product again.
    shift_energy: Array
    # x's energy is held in two parts, so that the head's, which is exact, cancels exactly.
    head_energy: Array
    tail_energy: Array


def split(space: Space, x: Array, scale: Array | float = 1.0) -> Split:
    # Equal coordinates would have equal tails, whose roundings add up instead of cancelling. One
    # irregular shift of all the vectors makes the tails differ, and changes no distance.
    grid = exact_product_grid(space.dtype)
    dither = (golden_sequence(x) - 0.5) * grid
    # Each part is stored, since XLA may round `x` afresh for each use.
    head = space.keep(lambda: jnp.floor((x + dither) * (1 / grid) + 0.5) * grid)
    tail = space.keep(lambda: (x - head) + dither)
    shift_energy = space.total(lambda h, t, d: d * (h + (t - d / 2)), [head, tail, dither], [])
    rest = space.total(lambda head, tail: tail * (head + tail / 2), [head, tail], [])
    head_energy = space.total(jnp.square, [head], []) / 2
    return Split(scale, head, tail, shift_energy, head_energy, rest - shift_energy)


class Products(NamedTuple):
    """The pairwise products x·y, in two parts."""

    exact: Array
    rest: Array


def _with_tails(x_head: Array, x_tail: Array, y_head: Array, y_tail: Array) -> Array:
    return contract(x_head, y_tail) + contract(x_tail, y_head + y_tail)


def _in_runs(*parts: Array) -> Array:
    """`_with_tails`, a run at a time, by Kahan's sum."""
    dim = parts[0].shape[-1]
    if (runs := count_runs(dim)) == 1:
        return _with_tails(*parts)

    def product(start: Array | int, length: int) -> Array:
        return _with_tails(*(lax.dynamic_slice_in_dim(x, start, length, -1) for x in parts))

    def add_run(run: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, term = state[0], product(run * _RUN, _RUN) + state[1]
        # The barrier keeps XLA from simplifying what was lost to 0.
        more = lax.optimization_barrier(total + term)
        return more, term - (more - total)

    last = product((runs - 1) * _RUN, dim - (runs - 1) * _RUN)
    return jnp.add(*lax.fori_loop(0, runs - 1, add_run, (last, 0 * last)))


def multiply(x: Split, y: Split) -> Products:
    rest = _in_runs(x.head, x.tail, y.head, y.tail)
    return Products(contract(x.head, y.head), rest - (x.shift_energy + y.shift_energy))


def half_squared_distances(x: Split, y: Split, products: Products) -> Array:
    def combine(x_energy: Array, y_energy: Array, product: Array) -> Array:
        # For near vectors each difference is exact, even if one scale is twice the other.
        from_x = x.scale * (x_energy * x.scale - product * (y.scale / 2))
        return from_x + y.scale * (y_energy * y.scale - product * (x.scale / 2))

    # This `maximum` changes no value. Without it XLA may reorder the sum, and round the exact term.
    exact = jnp.maximum(combine(x.head_energy, y.head_energy, products.exact), 0)
    return exact + combine(x.tail_energy, y.tail_energy, products.rest)
