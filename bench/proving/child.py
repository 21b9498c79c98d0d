"""Run a job in a process of its own, which frees the device when it ends and can be stopped."""

import contextlib
import multiprocessing
import os
import signal
import time


def _serve(job, sender, arguments):
    os.setpgrp()  # Its own children can then be stopped with it.
    job(sender.send, *arguments)
    sender.send(None)


def results(job, *arguments, deadline):
    """Yield what `job(send, *arguments)` sends, until a time on the monotonic clock."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    context = multiprocessing.get_context("spawn")  # JAX does not survive a fork.
    process = context.Process(target=_serve, args=(job, sender, arguments))
    process.start()
    sender.close()
    try:
        while (left := deadline - time.monotonic()) > 0 and receiver.poll(left):
            if (result := receiver.recv()) is None:
                return
            yield result
        raise TimeoutError("its time ran out")
    except EOFError:
        raise ChildProcessError("its process died") from None
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()  # It may not yet have made its group.
        process.join()
