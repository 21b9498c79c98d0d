"""No valid call writes to standard error.

XLA moves a broadcast past one operation in each round of its simplifier, and complains after fifty
rounds. So the calls that tempt it are long formulas of arguments that are broadcast.
"""

import jax
import jax.numpy as jnp
import pytest
from workloads.catalogue import EVERYTHING, ROWS


@pytest.mark.slow(keep=r"\[vmf.angle_quantile-(shared|broadcast)", most=2)
@pytest.mark.parametrize("how", ["shared", "broadcast", "wholly broadcast"])
@pytest.mark.parametrize("name", EVERYTHING)
def test_compiling_is_silent(name, how, capfd):
    entry = EVERYTHING[name]
    first, *others = arguments = entry.arguments()

    def call(own, shared):
        if how != "shared":
            shared = {n: jnp.broadcast_to(x, (ROWS, *x.shape)) for n, x in shared.items()}
        return entry(shared | own)

    own = {first: arguments[first]} if others and how != "wholly broadcast" else {}
    jax.jit(call).lower(own, {n: x[2] for n, x in arguments.items() if n not in own}).compile()
    assert not capfd.readouterr().err
