"""Sample in chunks, report, and turn failures into one line."""

import contextlib
import functools
import math
import os
import sys
import time
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax import Array

from jaxcone._calls.arrays import rescale_rows, row_peak
from jaxcone._cli.errors import UsageError
from jaxcone._cli.output import is_stream, replacing, writing
from jaxcone._cli.request import Request, parse
from jaxcone._cli.tally import Tally, require_matplotlib
from jaxcone._cone import angle_cdf, sample_cone
from jaxcone._geometry import angle_between
from jaxcone._interrupts import leaving_on_signals
from jaxcone._layouts.rows import Rows
from jaxcone._vectors.cone import Angles, Cone, slacks_no_grad

_CHUNK_NUMBERS = 2**22
_IMAGE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def _axes(request: Request, start: int, rows: int) -> np.ndarray:
    """The float32 axes of a chunk. The last is filled out, so that one compilation serves all."""
    if request.axes is None:
        return np.eye(1, request.dim, request.dim - 1, np.float32)
    shared = len(request.axes) == 1
    axes = np.array(request.axes if shared else request.axes[start : start + rows], np.float64)
    bad = ~(np.isfinite(axes).all(-1) & axes.any(-1))
    if bad.any():
        where = "" if shared else f" row {start + bad.argmax()}"
        raise UsageError(f"--axis{where} is zero or not finite; give it a direction")
    scaled = np.asarray(rescale_rows(axes, row_peak(axes)), np.float32)
    return scaled if shared else np.pad(scaled, [(0, rows - len(axes)), (0, 0)], mode="edge")


def _chunks(request: Request) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, float]]:
    """Each chunk's samples, their angles and CDF values, and the seconds spent sampling."""
    # The chunks are equal, so that little of the last one is thrown away.
    chunks = math.ceil(request.count / max(_CHUNK_NUMBERS // request.dim, 1))
    rows = math.ceil(request.count / chunks)
    cone = {"angle": request.angle, "inner_angle": request.inner_angle}
    draw = jax.jit(
        functools.partial(sample_cone, shape=(rows,), dtype="float32", method=request.method)
    )

    @jax.jit
    def measure(x: Array, axes: Array) -> tuple[Array, Array]:
        theta = angle_between(x, axes)
        return theta, angle_cdf(theta, request.dim, **cone)

    key = jax.random.key(np.uint32(request.seed))
    for start in range(0, request.count, rows):
        key, chunk_key = jax.random.split(key)
        axes = jax.device_put(_axes(request, start, rows))
        if start == 0:  # Compile before timing.
            draw(chunk_key, axes, **cone).block_until_ready()
        began = time.perf_counter()
        x = draw(chunk_key, axes, **cone).block_until_ready()
        seconds = time.perf_counter() - began
        samples, theta, levels = (
            np.asarray(a)[: request.count - start] for a in (x, *measure(x, axes))
        )
        yield samples, theta, levels, seconds


def _show_progress(before: int, done: int, count: int) -> None:
    if before == 0 and done == count:
        return
    if sys.stderr.isatty():
        print(f"\r{done:,} of {count:,}", end="\n" * (done == count), file=sys.stderr, flush=True)
    elif 10 * done // count > 10 * before // count or before == 0:
        print(f"{done:,} of {count:,} ({done / count:.0%})", file=sys.stderr, flush=True)


def _describe_ks(request: Request, tally: Tally) -> str:
    if not tally.has_width:
        return "none: in float32 every sample has the same angle"
    from scipy.stats import kstwo

    text = f"{tally.ks_statistic():.5f} (an exact sampler is below "
    text += f"{kstwo.isf(0.01, min(request.count, 10**15)):.5f} in 99% of runs)"
    space = Rows(request.dim, np.dtype(np.float32))
    axis = space.make_direction(jax.device_put(_axes(request, 0, 1)))
    angles = Angles(*(jax.device_put(np.float32(x)) for x in (tally.start, tally.stop)))
    rounding = float(slacks_no_grad(space, Cone(axis, angles), space.dtype)[1][0])
    if rounding * math.sqrt(request.count) > tally.stop - tally.start:
        text += "; these angles are so close together that float32 rounding adds to it"
    return text


def _summary(request: Request, tally: Tally, seconds: float) -> str:
    rate = request.count / seconds
    lines = [
        f"samples:      {request.count:,} in {request.dim:,} dimensions, by {request.method}",
        f"device:       {jax.devices()[0].device_kind} ({jax.devices()[0]})",
        f"throughput:   {rate:,.0f} vectors/s ({rate * request.dim:.3g} numbers/s), once compiled",
        f"KS statistic: {_describe_ks(request, tally)}",
        *(f"wrote:        {path}" for path in (request.out, request.plot) if path),
    ]
    return "\n".join(lines)


def _run(request: Request) -> None:
    image_format = (request.plot and request.plot.suffix[1:].lower()) or "png"
    if request.plot:
        require_matplotlib()
        if image_format not in _IMAGE_FORMATS:
            raise UsageError(f"--plot must end in one of .{', .'.join(_IMAGE_FORMATS)}")
    tally, done, seconds = Tally(request), 0, 0.0
    if request.plot and not tally.has_width:
        raise UsageError("--plot has no density to draw: in float32 this cone has a single angle")

    with contextlib.ExitStack() as files:
        shape = request.count, request.dim
        write = request.out and files.enter_context(writing(request.out, *shape))
        plot = request.plot and files.enter_context(replacing("--plot", request.plot))
        for samples, theta, levels, chunk_seconds in _chunks(request):
            if write:
                write(samples)
            tally.add(theta, levels)
            _show_progress(done, done + len(samples), request.count)
            done, seconds = done + len(samples), seconds + chunk_seconds
        if plot:
            tally.plot(plot, image_format)

    if request.reading:
        print(f"jaxcone: {request.reading}", file=sys.stderr)
    # The summary keeps out of the way of samples that are being piped.
    piped = request.out is not None and is_stream(request.out)
    print(_summary(request, tally, seconds), file=sys.stderr if piped else sys.stdout)


def _abandon_unwritten_output() -> None:
    """Python flushes once more as it exits, and would report the same failure with status 120."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        with leaving_on_signals(), contextlib.ExitStack() as ending:
            ending.callback(sys.stdout.flush)
            _run(parse(sys.argv[1:] if arguments is None else arguments))
        return 0
    except UsageError as error:
        status, message = 2, str(error)
    except BrokenPipeError:  # The reader has had enough, as `head` does.
        _abandon_unwritten_output()
        return 141
    except OSError as error:
        _abandon_unwritten_output()
        status, message = 1, f"cannot write the output: {error.strerror or error}"
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        status, message = 1, (str(error) or "out of memory").splitlines()[0]
    print(f"jaxcone: error: {message}", file=sys.stderr)
    return status
