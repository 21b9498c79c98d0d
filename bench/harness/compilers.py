"""Compile for a GPU or TPU that is not there, and read the compiler's account of the program.

`open_target` must come before JAX starts a backend. It needs the extra `gpu-compiler` or
`tpu-compiler`. Nothing is run, so every time is an estimate: a GPU's from
its machine code, and a TPU's from the compiler's cost model.
"""

import functools
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

from harness import hlo, machine_code

TARGETS = {"gpu": "H100", "tpu": "TPU v5e"}
_H100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "shared_memory_per_core": 228 * 1024,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "l2_cache_size": 50 * 2**20,
    "memory_bandwidth": 3_352_320_000_000,
    "device_memory_size": 84_942_979_072,
    "cuda_compute_capability": "{ major: 9 }",
}
_TPU_CYCLES = re.compile(r'"estimated_cycles":"([\d.e+]+)')
_MOVES_NO_DATA = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


def _gpu():
    flags = f" --xla_gpu_cuda_data_dir={machine_code.toolkit()}"
    os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + flags
    fields = " ".join(f"{name}: {value}" for name, value in _H100.items())
    config = (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" runtime_version {{ major: 13 }} '
        'dnn_version_info { major: 9 minor: 10 } device_description_str: "NVIDIA H100 80GB HBM3"'
    )
    return topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1")


def _tpu():
    os.environ |= {"TPU_ACCELERATOR_TYPE": "v5litepod-4", "TPU_WORKER_HOSTNAMES": "localhost"}
    return topologies.get_topology_desc("v5e:2x2", "tpu")


def open_target(name):
    """The sharding that places an array on the absent device."""
    # Without this, libtpu asks the network what machine it is on.
    os.environ["TPU_SKIP_MDS_QUERY"] = "1"
    jax.config.update("jax_platforms", "cpu")
    # A cached program cannot be loaded without its device.
    jax.config.update("jax_enable_compilation_cache", False)
    device = (_gpu if name == "gpu" else _tpu)().devices[0]
    return jax.sharding.NamedSharding(jax.sharding.Mesh(np.array([device]), ("x",)), jax.P())


def compile_for(target, function, *arguments, options=None):
    """Only the shapes and dtypes of the arguments are used."""
    placed = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=target), arguments
    )
    return jax.jit(function).lower(*placed).compile(options)


class Account(NamedTuple):
    # A GPU's time is in seconds, or None if it has work outside XLA's own kernels. A TPU's is in
    # cycles, without loop bodies, custom calls and some reshapes. Neither counts launches.
    time: float | None
    kernels: int
    traffic: float  # bytes read and written, over the result's
    scratch: float  # temporary memory, over the result's
    moved: int  # the same traffic, in bytes
    loops: int  # and conditionals
    products: int  # on the matrix unit, or by a library of them


def account(target, function, *arguments):
    if target.mesh.devices.item().platform == "tpu":
        compiled = compile_for(target, function, *arguments)
        lines = (x.line for x in _working(compiled.as_text()))
        time = sum(float(found[1]) for line in lines if (found := _TPU_CYCLES.search(line)))
    else:
        with tempfile.TemporaryDirectory() as folder:
            options = machine_code.dump_options(folder)
            compiled = compile_for(target, function, *arguments, options=options)
            kernels = machine_code.read_kernels(Path(folder), compiled.as_text())
        time = kernels and sum(kernel.seconds for kernel in kernels)
    text = compiled.as_text()
    launches = sum(x.operation in hlo.LAUNCHED for x in _working(text))
    moved = sum(x.written + sum(x.read) for x in _working(text))
    result = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(compiled.out_info))
    scratch = compiled.memory_analysis().temp_size_in_bytes
    loops = len(re.findall(r" (?:while|conditional)\(", text))
    products = len(re.findall(r" (?:convolution|dot)\(|custom_call_target=\"__cublas", text))
    return Account(time, launches, moved / result, scratch / result, moved, loops, products)


def _working(text):
    return [
        x
        for x in hlo.entry_instructions(text)
        if x.operation not in _MOVES_NO_DATA and not x.operation.endswith("-done")
    ]


def estimate(target, case):
    """The account of a workload, and its estimated time over that of `jax.random.normal`."""
    ours = account(target, case.run, *jax.eval_shape(case.arguments))
    return ours, ours.time / _time_of_normal(target, case.baseline)


@functools.cache
def _time_of_normal(target, case):
    return account(target, case.normal, jax.eval_shape(case.arguments)[0]).time


def count_passes(target, function, *arguments):
    """A GPU's account of a function of rows, and its time over that of reading the first array."""
    ours, x = account(target, function, *arguments), jax.tree.leaves(arguments)[0]
    return ours, ours.time * machine_code.BYTES_PER_SECOND / (x.size * x.dtype.itemsize)


def compare(target, workload, data):
    """The accounts of a pairwise workload, and of its baseline."""
    return [account(target, function, data) for function in workload]
