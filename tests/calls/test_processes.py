"""Several processes, each with a JAX of its own."""

import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from examples import ROOT, code_blocks

import jaxcone


@pytest.mark.slow
def test_two_processes_give_the_result_of_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (program,) = [x for x in code_blocks(ROOT / "docs/sharding.md") if "jax.distributed" in x]
    address = f"127.0.0.1:{port}"
    environment = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {"JAX_PLATFORMS": "cpu", "JAX_COORDINATOR_BIND_ADDRESS": address}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", program, address, "2", index], env=environment, cwd=tmp_path
        )
        for index in "01"
    ]
    try:
        assert [worker.wait(timeout=240) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    files = [tmp_path / f"rows-from-{start}.npy" for start in (0, 32)]
    axes = jaxcone.sample_sphere(jax.random.key(0), 50, (64,))
    expected = jaxcone.sample_cone(jax.random.key(1), axes, 0.5)
    np.testing.assert_allclose(
        np.concatenate([np.load(file) for file in files]), expected, atol=1e-6
    )
