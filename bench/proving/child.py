"""Run a job in a process of its own, which frees the device when it ends and can be stopped."""

import contextlib
import math
import multiprocessing
import os
import signal
import time
import traceback
from typing import NamedTuple


class Starting(NamedTuple):
    """A job sends this before each of its steps, so that one that never ends has a name."""

    name: str


def _serve(job, sender, arguments):
    os.setpgrp()  # Its own children can then be stopped with it.
    try:
        job(sender.send, *arguments)
    except Exception as error:
        traceback.print_exc()
        sender.send(ChildProcessError(f"it raised {error!r:.300}"))
    else:
        sender.send(None)


def results(job, *arguments, deadline, patience=math.inf):
    """Yield what `job(send, *arguments)` sends.

    Raises:
        TimeoutError: at the deadline, a time on the monotonic clock.
        ChildProcessError: if the job raises or dies, or if it falls silent for `patience` seconds.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)
    context = multiprocessing.get_context("spawn")  # JAX does not survive a fork.
    process = context.Process(target=_serve, args=(job, sender, arguments))
    process.start()
    sender.close()
    silence = math.inf  # The time that the process takes to start is no stall.
    try:
        while (left := deadline - time.monotonic()) > 0 and receiver.poll(min(left, silence)):
            if (result := receiver.recv()) is None:
                return
            if isinstance(result, ChildProcessError):
                raise result
            silence = patience
            yield result
        if silence < left:
            raise ChildProcessError(f"it stalled for {patience:g} s")
        raise TimeoutError("the time ran out")
    except EOFError:
        raise ChildProcessError("its process died") from None
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()  # It may not yet have made its group.
        process.join()
