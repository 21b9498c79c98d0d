"""Run a kernel under the caller's sharding.

Kernels know nothing of meshes. On explicit mesh axes they run in automatic mode, where the
compiler carries the result's sharding back to the random counters.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jaxcone._types import PyTree

OutSharding = NamedSharding | PartitionSpec | None


def _meshes(arrays: Sequence[Array]) -> list[AbstractMesh]:
    return [jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)]


def check_out_sharding(function: str, out_sharding: object, rank: int) -> NamedSharding | None:
    if out_sharding is None:
        return None
    if isinstance(out_sharding, PartitionSpec):
        mesh = jax.sharding.get_abstract_mesh()
        if mesh.empty:
            raise ValueError(
                f"{function}: `out_sharding` is a PartitionSpec but no mesh is set. "
                "Use jax.set_mesh, or pass a NamedSharding."
            )
        out_sharding = NamedSharding(mesh, out_sharding)
    if not isinstance(out_sharding, NamedSharding):
        raise TypeError(
            f"{function}: `out_sharding` must be a NamedSharding or a PartitionSpec, "
            f"got {type(out_sharding).__name__}."
        )
    if len(out_sharding.spec) > rank:
        raise ValueError(
            f"{function}: `out_sharding` has {len(out_sharding.spec)} entries but the result has "
            f"{rank} dimensions. Give at most one entry for each."
        )
    return out_sharding


def bring_to_mesh(key: Array, sharding: NamedSharding | None) -> Array:
    """With no mesh set, jit learns an explicit mesh's devices only from an input placed on it."""
    if sharding is None or not sharding.mesh.explicit_axes:
        return key
    if not jax.sharding.get_abstract_mesh().empty:
        return key
    return jax.device_put(key, NamedSharding(sharding.mesh, PartitionSpec()))


def infer_sharding(arrays: Sequence[Array], rank: int) -> NamedSharding | None:
    """The explicit sharding that a result inherits from arrays aligned with its first axes."""
    shardings = [jax.typeof(array).sharding for array in arrays]
    sharded = [sharding for sharding in shardings if any(sharding.spec)]
    if not sharded:
        return None
    spec: list[str | tuple[str, ...] | None] = [None] * rank
    for sharding in sharded:
        for axis, names in enumerate(sharding.spec[:rank]):
            if spec[axis] is None and names not in spec:
                spec[axis] = names
    return NamedSharding(sharded[0].mesh, PartitionSpec(*spec))


def replicated_on_explicit_mesh(arrays: Sequence[Array]) -> NamedSharding | None:
    """The sharding of a result that inherits none, if there is an explicit mesh in sight.

    `vmap` hides its axis, and so the sharding along it. The kernel must leave explicit mode all the
    same, where JAX has no rule for some of its operations on a sharded axis.
    """
    return next(
        (NamedSharding(x, PartitionSpec()) for x in _meshes(arrays) if x.explicit_axes), None
    )


def _onto_mesh(mesh: Mesh | AbstractMesh, x: Array) -> Array:
    """The same array, typed as on the mesh if it was made with none in sight.

    `auto_axes` would reshard its gradient back to no mesh, on which `vmap` cannot name the axis
    that it is sharded over. A reshape takes the mesh that is set, and its transpose keeps it.
    """
    if not jax.typeof(x).sharding.mesh.empty or not jnp.issubdtype(x.dtype, jnp.floating):
        return x
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        return jax.lax.reshape(x, (1, *x.shape), out_sharding=PartitionSpec()).squeeze(0)


def run_sharded(kernel: Callable[..., PyTree], sharding: PyTree, *arrays: PyTree) -> PyTree:
    """Call the kernel. `sharding` is None, or holds a NamedSharding for each of its results."""
    if sharding is None:
        return kernel(*arrays)
    mesh = jax.tree.leaves(sharding)[0].mesh
    if not mesh.explicit_axes:
        return jax.lax.with_sharding_constraint(kernel(*arrays), sharding)
    arrays = jax.tree.map(functools.partial(_onto_mesh, mesh), arrays)
    return jax.sharding.auto_axes(kernel, axes=mesh.explicit_axes, out_sharding=sharding)(*arrays)


def leaf_shardings(leaves: Sequence[Array]) -> list[NamedSharding] | None:
    """Each leaf's explicit sharding, or None if no leaf has one."""
    inherited = infer_sharding(leaves, 0)
    if inherited is None:
        return None
    return [NamedSharding(inherited.mesh, jax.typeof(leaf).sharding.spec) for leaf in leaves]


def may_split_rows(arrays: Sequence[Array], sharding: NamedSharding | None, rank: int) -> bool:
    """Whether the coordinates of a result of this rank may lie on several devices."""
    if sharding is not None:
        return len(sharding.spec) == rank and sharding.spec[-1] is not None
    # On automatic axes the compiler decides, after we have traced.
    return any(mesh.shape[name] > 1 for mesh in _meshes(arrays) for name in mesh.auto_axes)
