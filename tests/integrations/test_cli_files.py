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


def with_tokens(*tokens):
    return "".join(f"{token} {x} {y} {z} \n" for token, (x, y, z) in zip(tokens, AXES, strict=True))


SAVED = {
    "word vectors": with_tokens("the", ",", "#"),
    "a quote and a year": with_tokens("2001", '"', "#"),
    "tokens with spaces": with_tokens("of", ". . .", "\xa0"),
    "numbers in a comment": "# 0 0 1\n" + NAMED.to_csv(sep=" ", index_label="id"),
    "word2vec": "3 3\n" + with_tokens("</s>", "#", "1"),
    "word2vec of numerals": "3 3\n" + with_tokens("0", "1", "2"),
    "an empty column": NAMED.assign(note="").to_csv(index=False),
    "an empty column among them": NAMED.assign(flag="")[["x", "flag", "y", "z"]].to_csv(),
    "units": "x,y,z\nmm,mm,mm\n" + PLAIN,
    "units of no dimension": "x,y,z\n-,-,-\n" + PLAIN,
    "units and an index": "id,x,y,z\n,[m],[m],[m]\n"
    + NAMED.set_axis([7, 9, 4]).to_csv(header=False),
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
    np.testing.assert_array_equal(read_axes("a.csv").values, AXES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5\n", "row 2: it has 2 values"),
        ("1,x,3\n4,5,6\n", "row 1: 'x' is not a number"),
        ("x,y,z\n\n1,,3\n4,5,6\n", "row 3: a value is missing"),
        ("NA,NA,NA\n1,2,3\n", "row 1: 'NA'"),
        ("#DIV/0!,2,3\n1,2,3\n", "row 1: '#DIV/0!'"),
        ("x,y,z\n1,2,\n3,4,\n", "row 1: column 'z' has no values.*--dim 2"),
        ("x,y,flag\n" + "1.5,2,\n" * 45 + "1,2,3\n", "row 47: column 'flag' has a number"),
        ("the 1 2\nof 3 4\nto 5\n", "row 3: it ends with 1 numbers"),
        ("the 1 2\nof nan 4\n", "row 2: a value is not finite"),
        ("7 1.5 2\n" * 45 + "the 1 2\n", "row 46: 'the' .*two counts: the rows, and 2"),
        ("x 2 3\n4 5 6\n", "row 1: 'x' is not a number"),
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


def test_the_cures_for_ambiguous_tables_work(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z\n1,2,\n3,4,\n")
    assert read_axes("a.csv", 2).values.tolist() == [[1, 2], [3, 4]]
    (tmp_path / "a.txt").write_text("46 2\n" + "7 1.5 2\n" * 45 + "the 1 2\n")
    assert read_axes("a.txt").values.tolist() == [[1.5, 2]] * 45 + [[1, 2]]


def test_dim_settles_which_way_mri_gradients_run(capsys):
    gradients = np.array([[1, 0, 0.6, -1], [0, 1, 0.8, 0], [0, 0, 0, 0]])
    np.savetxt("dwi.bvec", gradients, "%g")
    flags = ["--axis", "dwi.bvec", "--angle", "0", "--out", "x.npy"]
    assert main([*flags, "--dim", "3"]) == 0
    np.testing.assert_allclose(np.load("x.npy"), gradients.T, atol=1e-6)
    assert "4 axes of 3 coordinates, one down each column" in capsys.readouterr().err
    np.savetxt("dwi.bvec", np.hstack([np.zeros((3, 1)), gradients + 0.5]), "%g")
    assert "3 axes of 5 coordinates, one in each row (if" in read_axes("dwi.bvec").reading
    for dim, words in (
        ("3", "column 1: the axis is zero"),
        ("7", "5 for an axis in each row, or 3"),
    ):
        assert main([*flags, "--dim", dim]) == 2
        assert words in capsys.readouterr().err


def test_vectors_archives_and_misnamed_files(tmp_path):
    np.savetxt("column.txt", AXES[0])
    np.testing.assert_array_equal(read_axes("column.txt").values, AXES[:1])
    np.savez_compressed("one.npz", anything=np.asfortranarray(AXES))
    np.savez("named.npz", axes=AXES, labels=[1, 2, 3])
    with open("from-0.1.csv", "wb") as file:
        np.save(file, AXES)
    for name in ("one.npz", "named.npz", "from-0.1.csv"):
        np.testing.assert_array_equal(read_axes(name).values, AXES)
    np.savez("two.npz", a=AXES, b=AXES)
    with pytest.raises(UsageError, match="holds a, b"):
        read_axes("two.npz")


def test_a_long_table_is_never_held_in_memory():
    np.savetxt("long.txt", np.ones((20_000, 8)), "%g")
    tracemalloc.start()
    axes = read_axes("long.txt").values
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
    np.testing.assert_array_equal(np.float32(read_axes(name).values), x)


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
