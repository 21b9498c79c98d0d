"""`python -m jaxcone`."""

import os
import re
import signal
import subprocess
import sys
import tracemalloc

import jax
import matplotlib.image
import numpy as np
import pytest
import statistical
from platforms import ON_CPU
from references import reference
from scipy import stats
from sklearn.datasets import load_digits

import jaxcone
from jaxcone._cli import run
from jaxcone._cli.run import main

UNOPTIMISED = True
COMMAND = [sys.executable, "-m", "jaxcone"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_digits_as_axes_through_the_function_and_the_command():
    digits = load_digits().data
    np.save("digits.npy", digits)
    flags = ["--axis", "digits.npy", "--angle", "0.3", "--out", "x.npy", "--plot", "x.png"]
    output = subprocess.run(
        COMMAND + flags, capture_output=True, text=True, check=True, env=ON_CPU
    ).stdout
    cdf = reference.angle_cdf(64, 0, 0.3)
    for x in (jaxcone.sample_cone(jax.random.key(0), np.load("digits.npy"), 0.3), np.load("x.npy")):
        assert (x.shape, x.dtype) == (digits.shape, np.float32)
        theta = np.float64(reference.split(x, digits)[0])
        statistical.assert_follows(theta, cdf)
    printed = float(re.search(r"KS statistic: ([\d.]+)", output)[1])
    assert printed == pytest.approx(stats.kstest(theta, cdf).statistic, abs=1e-4)
    assert re.search(r"device: +\w.*\nthroughput: +[\d,]+ vectors/s", output)
    assert matplotlib.image.imread("x.png").std() > 0


@pytest.mark.slow
def test_chunks_are_independent_and_memory_is_bounded(monkeypatch, capsys):
    monkeypatch.setattr(run, "_CHUNK_NUMBERS", 2**19)
    flags = [
        "--axis",
        "-1," + "0," * 98 + "2",
        "--angle",
        "2",
        "--inner-angle",
        "1.6",
        "--out",
        "x.npy",
    ]
    assert main([*flags, "--count", "10", "--method", "rejection"]) == 0
    tracemalloc.start()
    status = main([*flags, "--count", "300001"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 0
    assert "300,001 of 300,001" in capsys.readouterr().err
    x = np.load("x.npy")
    assert peak < x.nbytes / 2
    assert len(np.unique(x[:, :3], axis=0)) == 300_001
    statistical.assert_uniform_in_cone(x[::30], np.array([-1] + [0] * 98 + [2]), np.float32(1.6), 2)


@pytest.mark.slow
def test_the_seed_decides_the_samples(capsys):
    def draw(seed):
        assert (
            main(["--dim", "3", "--angle", "1", "--inner-angle", "1", "--seed", seed, "--out", "x"])
            == 0
        )
        return np.load("x")

    np.testing.assert_array_equal(draw("1"), draw("1"))
    assert (draw("4294967295") != draw("1")).any()
    assert "same angle" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--dim 3", "--angle"),
        ("--angle 1", "--dim or --axis"),
        ("--dim 1 --angle 1", "--dim must be at least 2"),
        ("--dim 3 --angle 45", "degrees, pass 0.785"),
        ("--dim 3 --angle 3.1416", "pass pi."),
        ("--dim 3 --angle 4furlongs", "45deg or pi/4"),
        ("--dim 3 --angle pi/0", "45deg or pi/4"),
        ("--dim 3 --angle 1 --count 1.5", "whole number"),
        ("--dim 3 --angle 1 --count inf", "whole number"),
        ("--dim 3 --angle -1", "--angle must be"),
        ("--dim 3 --angle nan", "--angle must be"),
        ("--dim 3 --angle 1 --inner-angle 2", "--inner-angle must be at most"),
        ("--dim 3 --angle 1 --count 0", "--count"),
        ("--dim 3 --angle 1 --count 1000000000000000", "bytes"),
        ("--dim 3 --angle 1 --seed 4294967296", "--seed"),
        ("--dim 3 --angle 1 --method magic", "--method"),
        ("--dim 3 --angle 1 --plot nowhere/x.png", "cannot write --plot"),
        ("--dim 3 --angle 1 --plot x.doc", "--plot must end"),
        ("--dim 3 --angle 1 --plot kept.npy", "different files"),
        ("--dim 3 --angle 0 --plot x.png", "no density"),
        ("--dim 3 --angle 1 --out .", "not a regular file"),
        ("--dim 4 --axis 1,2 --angle 1", "make --dim 2"),
        ("--axis 1,x --angle 1", "comma-separated"),
        ("--axis 0,0 --angle 1", "zero or not finite"),
        ("--axis missing.npy --angle 1", "cannot read"),
        ("--axis kept.npy --angle 1", "numpy.save"),
        ("--axis cube.npy --angle 1", "shape"),
        ("--axis rows.npy --angle 1 --count 7", "drop --count"),
        ("--axis rows.npy --angle 1", "row 5 is zero"),
    ],
)
def test_a_mistake_gets_one_line_and_spares_the_output(flags, words, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(run, "_CHUNK_NUMBERS", 9)
    (tmp_path / "kept.npy").write_text("precious")
    np.save("cube.npy", np.ones((2, 2, 2)))
    np.save("rows.npy", np.ones((6, 3)) * (np.arange(6) < 5)[:, None])
    assert main(["--out", "kept.npy", *flags.split()]) == 2
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "%" not in line]
    assert line.startswith("jaxcone: error: ")
    assert words in line
    assert (tmp_path / "kept.npy").read_text() == "precious"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_missing_matplotlib_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["--dim", "3", "--angle", "1", "--plot", "x.png"]) == 2
    assert 'pip install ".[plot]"' in capsys.readouterr().err


needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@needs_posix
@pytest.mark.slow(keep="SIGHUP", most=2)
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_an_interrupted_run_leaves_the_old_file(name, tmp_path):
    (tmp_path / "x.npy").write_text("precious")
    flags = ["--dim", "3", "--angle", "1", "--count", "50000000", "--out", "x.npy"]
    with start(COMMAND + flags) as process:
        assert any("of 50,000,000" in line for line in process.stderr)
        process.send_signal(getattr(signal, name))
        assert process.wait(timeout=60) == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def start(command, **environment):
    """A process that heeds signals, even if the tests themselves run under `nohup`."""
    reset = "import os, signal, sys\nfor x in 1, 2: signal.signal(x, signal.SIG_DFL)\n"
    launch = [sys.executable, "-c", reset + "os.execv(sys.argv[1], sys.argv[1:])"]
    return subprocess.Popen(
        launch + command, stderr=subprocess.PIPE, text=True, env=ON_CPU | environment
    )


@needs_posix
@pytest.mark.any_jax
@pytest.mark.parametrize("way", ["module", "script", "import"])
def test_ctrl_c_while_jax_loads_gets_one_line_from_the_command_alone(way, tmp_path):
    (tmp_path / "jax.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/jaxcone").write_text("from jaxcone._cli.run import main\nmain()\n")
    words = {"module": COMMAND[1:], "script": ["bin/jaxcone"], "import": ["-c", "import jaxcone"]}
    with start([sys.executable, *words[way]], PYTHONPATH=str(tmp_path)) as process:
        message, status = process.stderr.read(), process.wait(timeout=60)
    if way == "import":
        assert message.endswith("KeyboardInterrupt\n")
    else:
        assert (status, message) == (130, "jaxcone: error: interrupted\n")


@pytest.mark.any_jax
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
@pytest.mark.parametrize("out", [[], ["--out", "-"]])
def test_a_full_device_gets_one_line(out):
    flags = ["--dim", "3", "--angle", "1", "--count", "5", *out]
    buffered = ON_CPU | {"PYTHONUNBUFFERED": ""}
    with open("/dev/full", "w") as full:
        done = subprocess.run(COMMAND + flags, stdout=full, stderr=subprocess.PIPE, env=buffered)
    assert done.returncode == 1
    assert done.stderr == b"jaxcone: error: cannot write the output: No space left on device\n"
