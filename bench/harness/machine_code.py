"""An H100's least time for a program, from the machine code that XLA emits for it.

A kernel takes as long as the slower of two jobs: issuing its instructions, and moving its bytes.
That leaves out launches and caches, and counts a loop inside a kernel once.
"""

import importlib.util
import math
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from harness import hlo

# Each of the 132 multiprocessors issues an instruction to four warps of 32 threads in a cycle.
INSTRUCTIONS_PER_SECOND = 132 * 4 * 32 * 1.98e9
BYTES_PER_SECOND = 3.35e12
_INSTRUCTION_BYTES = 16
_EXITS = re.compile(r"(?ms)^\.nv\.info\.(\w+)$.*?EIATTR_EXIT_INSTR_OFFSETS.*?Value:([^\n]*)")
# JAX 0.12 describes a launch in the first of these ways, and earlier versions in the second.
_LAUNCH = re.compile(
    r"kernel=(\w+),.*?blocks: \{(.*?)\}, threads/block: \{(.*?)\}"
    r"|\] (\w+) grid: \[(.*?)\] threads: \[(.*?)\]"
)


class Kernel(NamedTuple):
    name: str
    instructions: int  # summed over its threads
    moved: int  # bytes

    @property
    def seconds(self):
        return max(self.instructions / INSTRUCTIONS_PER_SECOND, self.moved / BYTES_PER_SECOND)


def toolkit():
    """The folder of CUDA's tools, which the extra `gpu-compiler` installs."""
    return Path(importlib.util.find_spec("nvidia").submodule_search_locations[0], "cu13")


def dump_options(folder):
    """The compiler's options that leave in `folder` what `read_kernels` needs."""
    return {"xla_dump_to": str(folder), "xla_gpu_dump_llvmir": True, "xla_dump_emitter_re": "ptx"}


def _assemble(ptx):
    """The description of the machine code that a file of PTX becomes."""
    tools, binary = toolkit() / "bin", ptx.with_suffix(".cubin")
    subprocess.run([tools / "ptxas", "-arch=sm_90a", ptx, "-o", binary], check=True)
    command = [tools / "cuobjdump", "-elf", binary]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def count_instructions(description):
    """The length of each kernel, from the offsets of its exits. Disassembling is far slower.

    What follows the last exit is the rare path of a division or a root, and is left out.
    """
    return {
        name: max(int(offset, 16) for offset in exits.split()) // _INSTRUCTION_BYTES + 1
        for name, exits in _EXITS.findall(description)
    }


def _bytes_moved(instruction):
    read, written = instruction.read, instruction.written
    # An elementwise kernel sums nothing, so it takes only a slice of an operand far larger than its
    # result. It still fetches more than it keeps, as memory comes in sectors.
    if "kind=kLoop" in instruction.line:
        read = [4 * written if size > 16 * written else size for size in read]
    return written + sum(read)


def read_launch(step):
    """The kernel's symbol and its number of threads, or None if the step launches no kernel."""
    if not (found := _LAUNCH.search(step)):
        return None
    symbol, blocks, threads = filter(None, found.groups())
    return symbol, math.prod(map(int, f"{blocks},{threads}".split(",")))


def read_kernels(folder, text):
    """The program's kernels in order, or None if it also has a loop or calls a library."""
    steps = next(folder.glob("*thunk_sequence.txt")).read_text().splitlines()
    launches = [read_launch(step) for step in steps if " kCopy " not in step]
    if not all(launches):
        return None
    work = [x for x in hlo.entry_instructions(text) if x.operation in hlo.LAUNCHED]
    if len(work) != len(steps):
        raise ValueError(f"The program has {len(steps)} steps, but its text has {len(work)}.")
    programs = [path for path in folder.glob("*.ptx") if ".entry" in path.read_text()]
    counts = count_instructions("".join(map(_assemble, programs)))
    # The text lists its instructions in the order of their steps. A plain copy is not launched as
    # machine code, and costs only its bytes.
    issued = (counts[symbol] * threads for symbol, threads in launches)
    return [
        Kernel(x.name, 0 if " kCopy " in step else next(issued), _bytes_moved(x))
        for x, step in zip(work, steps, strict=True)
    ]
