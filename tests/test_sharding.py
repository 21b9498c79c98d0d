"""Several devices and several processes. Each needs a fresh JAX, and so a subprocess."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import jaxcone

WORKER = """
import sys, jax, numpy as np
jax.distributed.initialize(
    f"127.0.0.1:{sys.argv[1]}", 2, int(sys.argv[2]), initialization_timeout=120,
    coordinator_bind_address=f"127.0.0.1:{sys.argv[1]}", cluster_detection_method="deactivate",
)
import jaxcone
with jax.set_mesh(jax.make_mesh((2,), ("hosts",), (jax.sharding.AxisType.Explicit,))):
    axes = jaxcone.sample_sphere(jax.random.key(0), 50, (64,), out_sharding=jax.P("hosts"))
    x = jaxcone.sample_cone(jax.random.key(1), axes, 0.5)
(shard,) = x.addressable_shards
np.save(sys.argv[3], shard.data)
jax.distributed.shutdown()
"""


def test_four_devices():
    checks = Path(__file__).with_name("on_four_devices.py")
    command = [sys.executable, "-m", "pytest", "-q", "-n0", "--tb=short", str(checks)]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stdout + run.stderr


def test_two_processes_give_the_result_of_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    files = [tmp_path / f"{index}.npy" for index in range(2)]
    environment = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, str(port), str(index), str(file)],
            env=environment | {"JAX_PLATFORMS": "cpu"},
        )
        for index, file in enumerate(files)
    ]
    try:
        assert [worker.wait(timeout=240) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    axes = jaxcone.sample_sphere(jax.random.key(0), 50, (64,))
    expected = jaxcone.sample_cone(jax.random.key(1), axes, 0.5)
    np.testing.assert_allclose(
        np.concatenate([np.load(file) for file in files]), expected, atol=1e-6
    )
