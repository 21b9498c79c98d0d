"""The command's files and spellings."""

import gzip
import io
import json
import os
import subprocess
import sys
import tracemalloc

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from platforms import ON_CPU

from jaxcone._cli.axes import read_axes
from jaxcone._cli.errors import UsageError
from jaxcone._cli.output import writing
from jaxcone._cli.request import parse
from jaxcone._cli.run import main
from jaxcone._cli.text import LONGEST_LINE

UNOPTIMISED = True
pytestmark = pytest.mark.any_jax
AXES = np.array([[0.5, -1.25, 2], [3, 0.125, -4], [1e-3, 5, 6]])
FRAME = pd.DataFrame(AXES)
NAMED = pd.DataFrame(AXES, columns=["x", "y", "z"])
LABELLED = FRAME.set_axis(pd.Index(["cat", "dog", "eel"], name="word"))
LISTS = pd.DataFrame({"text": ["a, b", "c [1, 2]", "d"], "embedding": AXES.tolist()})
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
    **{
        f"the comment {text}": f"# {text}\n" + PLAIN.replace(",", " ")
        for text in ["my unit vectors", "x y z\n# m m m", "the long axes", "t x y z", "run 3 b"]
    },
    "commented headings": "# x,y,z\n" + PLAIN,
    "commented headings with a label": "#name,x,y,z\n" + LABELLED.to_csv(header=False),
    "prose with a comma": "# axes, as measured\n" + PLAIN,
    "a comment above headings": "# t,u,w\nx,y,z\n" + PLAIN,
    **{
        f"the title {text}": f"{text}\n" + PLAIN.replace(",", " ")
        for text in [
            "01.05.2026",
            "-----------",
            "1.2.3",
            "The 0.5-1.5 keV band",
            "[[Axes]]",
            "2.5mm",
        ]
    },
    "one label that begins with a fraction": LABELLED.set_axis(["2.5D model", "dog", "eel"]).to_csv(
        header=False
    ),
    "index": NAMED.to_csv(),
    "pandas' defaults": FRAME.to_csv(),
    "numbered columns": FRAME.to_csv(index=False),
    "labels": NAMED.set_axis(list("abc")).to_csv(index_label="name"),
    "notes": NAMED.assign(note=["", "run 2, again", "b"]).to_csv(index=False),
    "labels and notes": NAMED.set_axis(list("abc")).assign(u="ok", v="n").to_csv(sep=";"),
    "index and notes": NAMED.assign(note="good").to_csv(),
    "notes with no headings": PLAIN.replace("\n", ",seen twice\n").replace(",", " "),
    **{
        headings: f"{headings}\n{PLAIN}"
        for headings in ["a,b,c", "gX,gY,gZ", "x (m),y (m),z (m)", "x_1,y_1,z_1", "e9,e10,e11"]
    },
    "tuples": LISTS.assign(embedding=list(map(tuple, AXES.tolist()))).to_csv(),
    "tuples of NumPy's numbers": LISTS.assign(embedding=list(map(tuple, AXES))).to_csv(),
    "a tuple on each line": "".join(f"{tuple(x)}\n" for x in AXES.tolist()),
    "a title as wide as the table": "t = 3\n" + PLAIN.replace(",", " "),
    "a date for a title": "2026-05-01\n" + PLAIN,
    "a count over labelled rows": "3\n" + with_tokens("C", "H", "O"),
    "a row commented out among labels": LABELLED.to_csv() + "# eel,9,9,9\n#9,9\n",
    "tabs": NAMED.to_csv(sep="\t"),
    "decimal commas": "sep=;\n" + NAMED.to_csv(sep=";", decimal=",", index=False),
    "quoted decimal commas": NAMED.to_csv(decimal=",", index=False),
    "blank rows": "\n" + PLAIN.replace("\n", ",\r\n,,,\r\n\r\n"),
    "numbered columns and a label": FRAME.assign(label=["cat", "dog", "eel"]).to_csv(index=False),
    "a label and numbered columns": LABELLED.to_csv(),
    "the same with tabs": LABELLED.to_csv(sep="\t"),
    "columns numbered from 1": FRAME.set_axis([1, 2, 3], axis=1).to_csv(),
    "an index saved twice": NAMED.reset_index(names="Unnamed: 0").to_csv(),
    "R's index with no heading": NAMED.set_axis(list("abc"))
    .assign(note="ok")
    .to_csv(index_label=False),
    "hashtags": NAMED.set_axis(["#tag", "dog", "#1"]).to_csv(header=False),
    "only hashtags": LABELLED.set_axis(["#a", "#b", "#c"]).to_csv(index_label="word"),
    "a row commented out": "#9,9,9\n" + PLAIN + "#9.5,9,9\n",
    "a title in brackets": "[Data]\n" + PLAIN,
    "many labels": "a;b,c,d,e,x,y,z\n" + "".join(f"one;two,b,c,d,{x}\n" for x in PLAIN.split()),
    "a line break in a label": NAMED.set_axis(["a\nb", 'c"\n\n#d', "e"]).to_csv(),
    "lists": LISTS.to_csv(),
    "lists after an empty column": LISTS.assign(text="").to_csv(index=False),
    "lists alone": LISTS[["embedding"]].to_csv(index=False),
    "lists between tabs": LISTS.assign(id=[17, 4, 250]).to_csv(sep="\t", index=False),
    "arrays over two lines": "".join(f'w,"[{x} {y}\n {z}]"\n' for x, y, z in AXES),
    "Kaldi": "".join(f"17-4  [ {x} {y} {z} ]\n" for x, y, z in AXES),
    "JSON": json.dumps(AXES.tolist()),
    "indented JSON records": LISTS.assign(id=[17, 4, 250]).to_json(orient="records", indent=2),
    "a web service's JSON": json.dumps({"data": LISTS.to_dict("records"), "usage": {"n": 3}}),
    "JSON Lines": LISTS.to_json(orient="records", lines=True),
    "a list on each line": "".join(f"{x}\n" for x in AXES.tolist()),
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
        ("x,y,flag\n" + "1.5,2,\n" * 45 + "1,2,3\n", "row 47: '3' is a number, but.* 'flag'"),
        ("the 1.5 2\nof 3 4\nto 5\n", "row 3: it ends with 1 numbers"),
        ("the 1 2\nof nan 4\n", "row 2: a value is not finite"),
        ("7 1.5 2\n" * 45 + "the 1 2\n", "row 46: 'the' is not a number.*--columns"),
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
        (
            "1.5,2,good\n" * 45 + "1,2,3,good\n",
            "row 46: '3' is a number, but the other rows have none",
        ),
        ("5 2\n" + "a 1.5 2\n" * 4, "row 1: it says 5 vectors, but 4 follow.* cut short"),
        (LABELLED.to_csv() + "Total,3.5,3.9,4\n", "row 5: 'Total'"),
        (with_tokens("a", "b", "Total"), "row 3: 'Total'"),
        (NAMED.to_csv() + "mean,1,1,1\n", "row 5: 'mean'"),
        ("name,400,410\na,0.5,0.1\n", "row 1: 400, 410, … may be column numbers"),
        (
            "x,y,weight\n1,0.5,0.1\n2,0.3,0.2\n",
            "row 1: the headings .*'weight' are not one sequence",
        ),
        ("x,y,z\n1,2,oops\n", "row 2: 'oops' is not a number"),
        ("x,y,z\n0.5m,2,3\n", "row 2: '0.5m' is not a number"),
        (",1,2\n0.5,1,3\n", "row 1: a value is missing"),
        ('1,2,"\n3,4,"\n5,6,a\n', "row 1: a quote is not closed"),
        ('a,1,2\n"b,3,4\n', "row 2: a quote is not closed"),
        ("a,[0.1 0.2 ... 0.3]\n", "row 1: '...' stands for numbers that NumPy left out"),
        ("a [ 1 2 3 ]\nb [ 1 2 ]\n", "row 2: it has 2 coordinates, but the first has 3"),
        ("[1, 2]\n[3, null]\n", "row 2: null is not a number"),
        ("[[1, 2],\n[3, true]]", "record 2: true is not a number"),
        ("[[1, 2], [0, 0]]", "record 2: the axis is zero"),
        ("[[1, 2], [NaN, 0]]", "record 2: a value is not finite"),
        ("[[1, 2],\n\n[3, 4", "row 3: it is not valid JSON"),
        ('{"x": [1, 2], "y": [3, 4]}', "record 1: it has 2 lists.*--columns"),
        ("azimuth,elevation\n90.0,0.0\n10.5,45.5\n", "row 1: .*Cartesian.*--columns$"),
        ("site,lat,lon\nOslo,59.9,10.7\nLima,-12.0,-77.0\n", "row 1: .*Cartesian.*--columns$"),
        ("2,0,1\n" + PLAIN, "row 1: 2, 0, … may be column numbers.*--skip-rows 1.*--columns"),
        (PLAIN + "1 250.5,2,3\n", "row 4: '1 250.5' is not a number"),
        (NAMED.to_csv(sep=";") + "3;1;1 250.5;3\n", "row 5: '1 250.5' is not a number"),
        ("0.1f,0.2f,0.3f\n" + PLAIN, "row 1: '0.1f' is not a number"),
        ("x,y,z\n1f,1f,1f\n" + PLAIN, "row 2: '1f' is not a number"),
        ("2\n0.6 0 0.8\n0 0.6 0.8\n", "row 1: it has 1 values.*--skip-rows 1"),
        ("name,x,y,z\na,,,\nb,1,2,3\n", "row 2: it has 1 values"),
        ("id,0,1\nsome,more,words\n", "row 1: no column but an index holds numbers"),
        ("1,2\n3,4,5\n6,7\n", "row 2: '5' is a number, but the other rows have none"),
        ("[[0.6,0,0.8],[0,0.6,0.8],]", "row 1: it is not valid JSON at character 2[56]"),
        ("[(0.6,0,0.8),(0,0.6,0.8),(1,0,0)]", "row 1: it is not valid JSON"),
        ("-0.480-0.600-0.640\n0.6 0.0 0.8\n0.0 0.6 0.8\n", "row 1: .* decimals run together"),
        ("0.480-0.600 0.640\n0.6 0.0 0.8\n0.0 0.6 0.8\n", "row 1: .* decimals run together"),
        ("0.4800.6000.640\n0.6 0.0 0.8\n0.0 0.6 0.8\n", "row 1: .* decimals run together"),
        ("-4.8E-01-6.0E-01\n" * 2, "row 1: .* decimals run together"),
        ("0.6D0 0.0D0 0.8D0\n", "row 1: '0.6D0' has Fortran's D.*write E"),
        ("0.81 0.25 -0.53,checked\n" * 3, "row 1: '-0.53,checked' is not a number"),
        ("0,81;0,25;-0,53 checked\n" * 3, "row 1: '-0,53 checked' is not a number"),
        ("checked,0.81 0.25 -0.53\n" * 3, "row 1: 'checked,0.81' is not a number"),
        ("# theta phi\n0.5 1.5\n0.25 3.5\n", "row 1: the headings 'theta', 'phi' .*Cartesian"),
        ("Run 3\n# RA_deg DE_deg\n10.5 1.5\n20.25 3.5\n", "row 2: .*Cartesian"),
        ("only words\n", "row 1: the file holds no numbers"),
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


def with_ids(headings):
    return headings + "\n" + "".join(map("{},{}\n".format, (17, 4, 250), PLAIN.split()))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (with_ids("node_id,emb_0,emb_1,emb_2"), "2-4"),
        (with_ids("year,x,y,z"), "2-4"),
        (with_ids(""), "2-4"),
        *(
            (comment + "".join(f"0.5,{row}\n" for row in PLAIN.split()), "2-4")
            for comment in ["# t,x,y,z\n", "#t x y z\n", "# t,x,y,z\n# s,m,m,m\n", "# id,x,y,z\n"]
        ),
        (NAMED.assign(b=1000).to_csv(sep=" ", index=False), "1-3"),
        (NAMED.assign(b=1000).to_csv(sep=" ", index=False, header=False), "1-3"),
        (NAMED.assign(u=1.5, v=2.5, w=3.5).to_csv(index=False), "1-3"),
        (LISTS.assign(score=0.5, tokens=7).to_csv(index=False), "2"),
    ],
)
def test_a_table_with_two_readings_is_refused_with_the_flag_that_reads_it(text, columns, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    for dim in (None, 3):
        with pytest.raises(UsageError, match=f"^--axis a.csv, row .* --columns {columns}(,|$)"):
            read_axes("a.csv", dim)
    np.testing.assert_array_equal(read_axes("a.csv", None, columns.split(",")).values, AXES)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("north,east,down\n" + PLAIN, "north,east,down"),
        (with_ids("time,north,east,down"), "2-4"),
        (NAMED[["z", "y", "x"]].to_csv(index=False), "x,y,z"),
        (NAMED.assign(weight=0.5)[["x", "y", "weight", "z"]].to_csv(index=False), "x,y,z"),
        (FRAME[[2, 0, 1]].to_csv(), "0,1,2"),
        (FRAME[[2, 0, 1]].to_csv(index=False), "0,1,2"),
        (FRAME.add_prefix("e").iloc[:, [1, 0, 2]].to_csv(index=False), "e0,e1,e2"),
        ("f10,f20,f30\n" + PLAIN, "1-3"),
        ("# north,east,down\n" + PLAIN, "north,east,down"),
    ],
)
def test_headings_that_are_no_sequence_need_their_columns_named(text, columns, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(UsageError, match=r"^--axis a.csv, row 1: .*--columns"):
        read_axes("a.csv")
    np.testing.assert_array_equal(picked("a.csv", columns), AXES)


def test_skip_rows_counts_lines_as_an_editor_does(tmp_path):
    (tmp_path / "a.txt").write_text("\n2\n0.6 0 0.8\n0 0.6 0.8\n")
    flags = ["--angle", "0", "--skip-rows", "2"]
    assert parse(["--axis", "a.txt", *flags]).axes.tolist() == [[0.6, 0, 0.8], [0, 0.6, 0.8]]
    np.save("a.npy", AXES)
    for others in (["--axis", "a.npy"], ["--axis", "1,2"], ["--dim", "3"]):
        with pytest.raises(UsageError, match="--skip-rows"):
            parse([*others, *flags])


@pytest.mark.parametrize("name", ["x.csv", "x.txt"])
@pytest.mark.parametrize(
    "x", [[[0, 1]] * 2, [[0, 1], [0.6, 0.8]], [[0, 0.6, 0.8], [1, 1e-9, 2e-9]], [[0.6, 0.8]]]
)
def test_our_own_rows_are_never_taken_for_headings_or_an_index(x, name):
    with writing(name, *np.shape(x)) as write:
        write(np.float32(x))
    np.testing.assert_array_equal(np.float32(read_axes(name).values), np.float32(x))


def test_numbers_beyond_float32_are_read_in_silence(tmp_path):
    (tmp_path / "a.csv").write_text("1e300,-2e300\n")
    assert read_axes("a.csv").values.tolist() == [[1e300, -2e300]]


def test_standard_input_may_be_a_pipe(monkeypatch):
    reading, written = os.pipe()
    os.write(written, gzip.compress(SAVED["header"].encode()))
    os.close(written)
    with open(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        np.testing.assert_array_equal(read_axes("-").values, AXES)


def test_dim_confirms_every_column_or_is_told_to_pick_some(tmp_path):
    (tmp_path / "a.csv").write_text(with_ids("t,x,y,z"))
    assert read_axes("a.csv", 4).values[:, 0].tolist() == [17, 4, 250]
    (tmp_path / "grad.b").write_text(
        "0 1 0 1000\n1 0 0 1000\n0 0 1 2000\n0.6 0.8 0 2000\n0 1 0 5\n"
    )
    with pytest.raises(UsageError, match=r"as in --columns 1-3$"):
        read_axes("grad.b", 3)


def picked(name, columns, *flags):
    return parse(["--axis", name, "--angle", "0", "--columns", columns, *flags]).axes


@pytest.mark.parametrize(
    ("text", "columns", "order"),
    [
        (with_ids("n,x,y,z"), "z, X,y", [2, 0, 1]),
        (with_ids("n,x,y,z"), "2-", [0, 1, 2]),
        (with_ids("n,x,y,z"), "4-3,x", [2, 1, 0]),
        (with_ids('n,"a,b",c,d'), '"a,b",d', [0, 2]),
        (LABELLED.to_csv(), "2,3,4", [0, 1, 2]),
        (LABELLED.to_csv(sep="\t"), "2,0", [2, 0]),
        (LISTS.assign(other=[[1, 2]] * 3).to_csv(), "embedding", [0, 1, 2]),
        ("3 3\n" + with_tokens("a", "b", "c"), "3-", [1, 2]),
        (NAMED.to_json(orient="records", lines=True), "y,x", [1, 0]),
        (LISTS.assign(ids=[[1, 2]] * 3).to_json(orient="records"), "embedding", [0, 1, 2]),
        (json.dumps(AXES.tolist()), "3,1", [2, 0]),
    ],
)
def test_columns_picks_and_orders_the_coordinates(text, columns, order, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    np.testing.assert_array_equal(picked("a.csv", columns), AXES[:, order])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ("1,2", "may mean either.*--columns 1-1,2-2"),
        ("x,2", "no column 'x'.*columns 1 to 4, and the headings 'word', '0'"),
        ("2-5", "no column '2-5'"),
        ("2-4,3", "twice"),
        ("1-3", "'cat' is not a number"),
        ("4", "1 coordinate.*--dim 3"),
        ("2,,3", "not a list such as"),
    ],
)
def test_a_mistake_in_columns_is_named(columns, words, tmp_path):
    (tmp_path / "a.csv").write_text(LABELLED.to_csv())
    with pytest.raises(UsageError, match=words):
        picked("a.csv", columns)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"vertices": AXES.tolist(), "faces": [[0, 1, 2]]}, ": its field 'vertices' holds 3 vec"),
        ({"vertices": AXES.tolist()}, ": it is a bare list of numbers.*drop --columns"),
        ([{"point": [1, 2]}], ", which has no column 'vertices'"),
    ],
)
def test_a_field_that_is_no_axis_is_named(document, words, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.raises(UsageError, match=f"^--axis a.json, record 1{words}"):
        picked("a.json", "vertices")


def test_dim_confirms_commented_headings_and_drops_nothing_of_a_column(tmp_path):
    (tmp_path / "a.csv").write_text("# north,east,down\n" + PLAIN)
    np.testing.assert_array_equal(read_axes("a.csv", 3).values, AXES)
    np.savetxt("column.txt", AXES[:2].ravel())
    with pytest.raises(UsageError, match=r"6 numbers down one column.*3 numbers in each row$"):
        read_axes("column.txt", 3)


def test_columns_picks_from_arrays_and_never_turns_a_table():
    np.save("a.npy", AXES)
    np.testing.assert_array_equal(picked("a.npy", "3,1"), AXES[:, [2, 0]])
    with pytest.raises(UsageError, match="--dim is 3 but --columns picks 2"):
        picked("a.npy", "3,1", "--dim", "3")
    with pytest.raises(UsageError, match="give --axis too"):
        parse(["--dim", "3", "--angle", "0", "--columns", "1-3"])


def test_gzip_holds_any_other_format(tmp_path):
    np.save(array := io.BytesIO(), AXES)
    np.savez(archive := io.BytesIO(), AXES)
    for data in (
        SAVED["tabs"].encode("utf-16"),
        SAVED["JSON"].encode(),
        array.getvalue(),
        archive.getvalue(),
    ):
        (tmp_path / "a.gz").write_bytes(packed := gzip.compress(data))
        np.testing.assert_array_equal(read_axes("a.gz").values, AXES)
        (tmp_path / "a.gz").write_bytes(packed[:-9])
        with pytest.raises(UsageError, match="damaged or cut short"):
            read_axes("a.gz")


def test_bfloat16_is_read_while_its_file_names_it():
    np.save("a.npy", half := AXES.astype(jnp.bfloat16))
    assert main(["--axis", "a.npy", "--angle", "0", "--out", "x.npy"]) == 0
    expected = np.float64(half) / np.linalg.norm(np.float64(half), axis=1, keepdims=True)
    np.testing.assert_allclose(np.load("x.npy"), expected, atol=1e-6)
    np.save("again.npy", np.load("a.npy"))
    with pytest.raises(UsageError, match=r"if they are bfloat16.*\.view"):
        read_axes("again.npy")


def test_binary_word2vec_is_named(tmp_path):
    rows = b"".join(b"cat " + np.float32(x).tobytes() + b"\n" for x in AXES)
    (tmp_path / "a.bin").write_bytes(b"3 3\n" + rows)
    with pytest.raises(UsageError, match=r"word2vec's binary format.*gensim"):
        read_axes("a.bin")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("start", "piece"), [(b"", b"1.5,"), (b'"', b"a\n"), (b"[\n", b"1,\n")])
def test_an_endless_row_is_refused_before_it_is_read(pack, start, piece, tmp_path, monkeypatch):
    assert len("%.18e " % -np.pi) * 10**7 < LONGEST_LINE
    for module in ("text", "records"):
        monkeypatch.setattr(f"jaxcone._cli.{module}.LONGEST_LINE", 1000)
    (tmp_path / "a.csv").write_bytes(pack(start + piece * 10**6))
    tracemalloc.start()
    with pytest.raises(UsageError, match=r"1,000 characters|not closed"):
        read_axes("a.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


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
