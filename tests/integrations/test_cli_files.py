"""The command's files and spellings."""

import io
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from platforms import ON_CPU

from jaxcone._cli.axes import read_axes
from jaxcone._cli.errors import UsageError
from jaxcone._cli.output import writing
from jaxcone._cli.request import parse
from jaxcone._cli.run import main

UNOPTIMISED = True
pytestmark = pytest.mark.any_jax
AXES = np.array([[0.5, -1.25, 2], [3, 0.125, -4], [1e-3, 5, 6]])
FRAME = pd.DataFrame(AXES)
NAMED = pd.DataFrame(AXES, columns=["x", "y", "z"])
PLAIN = NAMED.to_csv(index=False, header=False)
SAVED = {
    "plain": PLAIN,
    "header": NAMED.to_csv(index=False),
    "title": "Axes of run 3\n\n" + NAMED.to_csv(index=False),
    "short title": "Run 3\n" + PLAIN.replace(",", " "),
    "comment": "# x y z\n" + PLAIN.replace(",", "   "),
    "index": NAMED.to_csv(),
    "pandas' defaults": FRAME.to_csv(),
    "numbered columns": FRAME.to_csv(index=False),
    "labels": NAMED.set_axis(list("abc")).to_csv(index_label="name"),
    "notes": NAMED.assign(note=["", "run 2, again", "b"]).to_csv(index=False),
    "labels and notes": NAMED.set_axis(list("abc")).assign(u="ok", v="n").to_csv(sep=";"),
    "index and notes": NAMED.assign(note="good").to_csv(),
    "notes with no headings": PLAIN.replace("\n", ",seen twice\n").replace(",", " "),
    "headings out of order": NAMED.set_axis(list("zxy"), axis=1).to_csv(index=False),
    "tabs": NAMED.to_csv(sep="\t"),
    "decimal commas": "sep=;\n" + NAMED.to_csv(sep=";", decimal=",", index=False),
    "quoted decimal commas": NAMED.to_csv(decimal=",", index=False),
    "blank rows": "\n" + PLAIN.replace("\n", ",\r\n,,,\r\n\r\n"),
    "spaces after commas": PLAIN.replace(",", ", ").replace("-", "−"),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("form", SAVED)
def test_axes_are_read_as_people_save_them(form, encoding, tmp_path):
    (tmp_path / "a.csv").write_bytes(SAVED[form].encode(encoding))
    np.testing.assert_array_equal(read_axes("a.csv"), AXES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5\n", "row 2: it has 2 values"),
        ("1,x,3\n4,5,6\n", "row 1: 'x' is not a number"),
        ("x,y,z\n\n1,,3\n", "row 3: a value is missing"),
        ("NA,NA,NA\n1,2,3\n", "row 1: 'NA'"),
        ("#DIV/0!,2,3\n1,2,3\n", "row 1: '#DIV/0!'"),
        ("x,y,z\n1,2,\n3,4,\n", "row 2: it has 2 values"),
        ("1,2\nnan,3\n", "row 2: a value is not finite"),
        ("1,2\n0,0\n", "row 2: the axis is zero"),
        ("0,1,2\n3,4,5\n", "row 1: 0, 1, … may be column numbers"),
        ("0,0.5,0.1\n1,0.2,0.3\n", "row 1: the first column counts up"),
        ("1,5;2\n1.5;3\n", "row 2: .*points and commas are mixed"),
        ("1,234\t2\n", "row 1: .*decimals or thousands"),
        ("1,2,x\n", "row 1: 'x' is not a number"),
        ("x,y,z\n1,2,3\n4,5,oops\n", "row 3: 'oops' is not a number"),
        ("x,y,z\n1,2,NA\n4,5,NA\n", "row 2: 'NA'"),
        ("1.5,2,good\n" * 45 + "1,2,3,good\n", "row 46: '3' is a number, in a column of words"),
        ("only words\n", "row 1: no row"),
        ("", "no numbers"),
    ],
)
def test_an_ambiguous_or_broken_table_names_its_row(text, words, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(UsageError, match=f"^--axis a.csv, .*{words}"):
        read_axes("a.csv")


def test_vectors_archives_and_misnamed_files(tmp_path):
    np.savetxt("column.txt", AXES[0])
    np.testing.assert_array_equal(read_axes("column.txt"), AXES[:1])
    np.savez_compressed("one.npz", anything=np.asfortranarray(AXES))
    np.savez("named.npz", axes=AXES, labels=[1, 2, 3])
    with open("from-0.1.csv", "wb") as file:
        np.save(file, AXES)
    for name in ("one.npz", "named.npz", "from-0.1.csv"):
        np.testing.assert_array_equal(read_axes(name), AXES)
    np.savez("two.npz", a=AXES, b=AXES)
    with pytest.raises(UsageError, match="holds a, b"):
        read_axes("two.npz")


def test_a_long_table_is_never_held_in_memory():
    np.savetxt("long.txt", np.ones((20_000, 8)), "%g")
    tracemalloc.start()
    axes = read_axes("long.txt")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert axes.shape == (20_000, 8)
    assert peak < axes.nbytes / 4


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("x.csv", lambda name: np.loadtxt(name, np.float32, delimiter=",")),
        ("x.TSV", lambda name: np.loadtxt(name, np.float32, delimiter="\t")),
        ("x.txt", lambda name: np.loadtxt(name, np.float32)),
        ("x.npz", lambda name: np.load(name)["samples"]),
        ("x.data", np.load),
    ],
)
def test_output_is_as_named_and_round_trips(name, load):
    x = np.float32(np.random.default_rng(0).normal(size=(50, 3)) ** 9)
    with writing(name, *x.shape) as write:
        write(x[:20])
        write(x[20:])
    np.testing.assert_array_equal(load(name), x)
    np.testing.assert_array_equal(np.float32(read_axes(name)), x)


def test_a_dash_or_a_pipe_gets_the_samples_and_the_summary_steps_aside(capfd):
    flags = ["--dim", "3", "--angle", "45deg", "--count", "5", "--out"]
    assert main([*flags, "-"]) == 0
    printed = capfd.readouterr()
    assert np.loadtxt(io.StringIO(printed.out)).shape == (5, 3)
    assert "KS statistic" in printed.err
    assert os.listdir() == []
    if hasattr(os, "mkfifo"):
        os.mkfifo("pipe")
        with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
            assert main([*flags, "pipe"]) == 0
            assert reader.read() == printed.out
        assert capfd.readouterr().out == ""


def test_a_reader_that_stops_early_causes_no_complaint():
    command = [sys.executable, "-m", "jaxcone", "--dim", "50", "--angle", "1", "--out", "-"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=ON_CPU
    ) as run:
        assert len(run.stdout.readline().split()) == 50
        run.stdout.close()
        assert (run.wait(60), run.stderr.read()) == (141, b"")


@pytest.mark.parametrize(
    ("text", "turns"),
    [("45deg", 0.25), ("180°", 1), ("pi", 1), ("pi/4", 0.25), ("3*pi/4", 0.75), ("0.5π", 0.5)],
)
def test_spellings(text, turns):
    request = parse(["--dim", "3", "--angle", text, "--count", "1e6"])
    assert (request.angle, request.count) == (pytest.approx(turns * np.pi), 10**6)
