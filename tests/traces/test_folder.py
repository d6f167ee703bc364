import csv
import gzip
import io
import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edgetwin import InputError, preset, read_trace
from edgetwin.files import new_folder
from edgetwin.traces.caveats import caveats
from edgetwin.traces.folder import trace_files, trace_zip, write_trace
from tests.support import TINY, make_trace
from tests.traces.samples import counts

VERSION_1 = Path(__file__).parent / "version-1"
CONTENTS, REQUESTS = "id,born,size,price\na,1,2,3\n", "slot,id,count\n1,a,1\n"
AWKWARD = [
    "007",
    "7",
    "a/b?c%20",
    'say "hi", ok',
    "two\nlines",
    "cr\r",
    "\r\n",
    "=1+1",
    "'=1+1",
    "'",
]
AWKWARD += [
    " a",
    "a ",
    " ",
    " =x",
    "-5",
    "@x",
    "\t",
    "null",
    "日本語",
    "😀",
    "\uffff",
    "\ufeffa",
    "\0",
]


def facts(trace):
    providers = None if trace.providers is None else trace.providers.tolist()
    log = [column.tolist() for column in trace.log.columns]
    return (
        list(trace.contents),
        log,
        trace.edges,
        providers,
        trace.slot_seconds,
        trace.start,
        trace.origin,
    )


@pytest.fixture
def folder(save):
    def folder(contents=CONTENTS, requests=REQUESTS):
        save(contents, "t/contents.csv")
        return save(requests, "t/requests.csv").parent

    return folder


@example(AWKWARD)
@example([" a", " b"])
@example(["Total"])
@given(
    st.lists(
        st.text(min_size=1) | st.text("a ,;\t\"'=\r\n", min_size=1),
        min_size=1,
        max_size=5,
        unique=True,
    )
)
def test_any_text_survives_writing_and_reading(names):
    trace = make_trace([(name, 0, 1, 0.1) for name in names], {(1, name): 2 for name in names})
    trace = replace(trace, edges=(names[-1],), providers=trace.contents.id, origin=names[0])
    with tempfile.TemporaryDirectory() as empty:
        write_trace(trace, empty)
        assert facts(read_trace(empty)) == facts(trace)


def test_no_id_is_a_formula_in_a_spreadsheet():
    files = trace_files(
        make_trace([(name, 0, 1, 1) for name in AWKWARD], {(0, n): 1 for n in AWKWARD})
    )
    for name in ("contents.csv", "requests.csv"):
        ids = [row["id"] for row in csv.DictReader(io.StringIO(files[name].decode(), newline=""))]
        assert len(ids) == len(AWKWARD)
        assert not [text for text in ids if text.lstrip(" ").startswith(tuple("=+-@\t\r"))]


def test_version_1_opens_and_is_still_what_is_written():
    trace = read_trace(VERSION_1)
    assert list(trace.contents) == [("007", 0, 4, 20.5), ("=1+1", 1, 3, 10)]
    assert (trace.edges, trace.log.edge.tolist()) == (("west", "idle", "east"), [0, 2])
    assert trace_files(trace) == {file.name: file.read_bytes() for file in VERSION_1.iterdir()}


def test_a_zip_or_gzip_is_the_same_trace(tiny, save, tmp_path, folder):
    nested = shutil.make_archive(tmp_path / "nested", "zip", TINY.parent, TINY.name)
    packed = folder(
        *(gzip.compress((TINY / n).read_bytes()) for n in ("contents.csv", "requests.csv"))
    )
    (packed / "requests.csv").rename(packed / "requests.csv.gz")
    for path in (save(trace_zip(tiny), "t.zip"), nested, packed):
        assert facts(read_trace(path)) == facts(tiny)
    with pytest.raises(InputError, match="cut off"):
        read_trace(save(trace_zip(tiny)[:-30], "t.zip"))


def test_a_trace_with_nothing_in_it_survives(save):
    trace = read_trace(save(trace_zip(make_trace([], {}, edges=2)), "t.zip"))
    assert (trace.slots, len(trace.contents), len(trace.edges)) == (0, 0, 2)
    assert "no requests" in caveats(trace, preset())[0]


def test_rows_may_come_in_any_order_and_add_up(folder):
    contents = "id,born,size,price\nb,1,1,1\nz,0,1,1\nB,1,1,1\nb,1,1,1\nTotal,3,4,4\n"
    trace = read_trace(folder(contents, "slot,id,count\n2,b,1\n0,z,1\n2,b,4\n9,z,0\n2, B ,1\n"))
    assert (trace.contents.id.tolist(), trace.slots) == (["z", "B", "b"], 3)
    assert counts(trace) == {(0, "z"): 1, (2, "B"): 1, (2, "b"): 5} and len(trace.log) == 3
    assert all(column.dtype == np.int64 for column in trace.log.columns)


@pytest.mark.parametrize(
    ("contents", "requests", "message"),
    [
        ("b,0,0,1\n", "", "contents.csv, line 3: size must be a whole number from 1"),
        ("b,0,2.5,1\n", "", "line 3: size must be a whole number"),
        ("b,-1,1,1\n", "", "line 3: born must be"),
        ("b,0,1,nan\n", "", "line 3: price must be a number"),
        (",0,1,1\n", "", "line 3: the id is empty"),
        ("a,1,5,3\n", "", "line 3: 'a' has size 5 here but 2 in line 2"),
        ("7,0,1,1\n", "1,007,1\n", "requests.csv, line 3: the id '007' is not in contents.csv"),
        ("", "0,a,1\n", "line 3: 'a' is requested in slot 0, before it is born in slot 1"),
        ("", "1,a,-1\n", "line 3: count must be"),
        ("", "1700000000,a,1\n", "line 3: slot must be a whole number from 0 to 9,999,999"),
        ("", "2,a", "line 3: cut-off last line"),
        ("", "2,a,1,5\n", "line 3: more fields"),
    ],
)
def test_a_wrong_row_is_named(contents, requests, message, folder):
    with pytest.raises(InputError) as refusal:
        read_trace(folder(CONTENTS + contents, REQUESTS + requests))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("trace.toml", "version = 2", "Upgrade"),
        ("trace.toml", "version = ", "not valid TOML"),
        ("trace.toml", "slot_seconds = 0", "slot_seconds must be"),
        ("trace.toml", 'edges = ["a", "b"]', "no edge column"),
        ("requests.csv", "slot,id\n1,a\n", "no column for count"),
        ("requests.csv", "", "is empty"),
        ("requests.csv", gzip.compress(REQUESTS.encode(), mtime=0)[:-4], "cut off"),
        ("requests.csv.gz", "", "keep one"),
    ],
)
def test_a_wrong_file_is_named(name, data, message, folder, save):
    path = folder()
    save(data, f"t/{name}")
    with pytest.raises(InputError, match=message):
        read_trace(path)


def test_what_is_no_trace(tmp_path, save):
    for path, message in [
        (tmp_path / "x", "not exist"),
        (tmp_path, "no contents"),
        (save("a"), "import"),
    ]:
        with pytest.raises(InputError, match=message):
            read_trace(path)


def test_a_slot_far_from_the_rest_is_a_caveat(folder):
    (note,) = caveats(read_trace(folder(requests=REQUESTS + "900000,a,1\n")), preset())
    assert "from slot 1 until slot 900,000" in note


@pytest.mark.parametrize("exists", [False, True])
def test_an_interrupted_write_leaves_nothing(exists, tmp_path):
    with (
        pytest.raises(KeyboardInterrupt),
        new_folder(tmp_path if exists else tmp_path / "t") as scratch,
    ):
        (scratch / "contents.csv").write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("edges", [1, 11])
def test_a_generated_trace_simulates_like_the_synthetic_workload(edges, run, tmp_path):
    world = ["--slots=95", "--seed=3", f"--edges={edges}", "--set=demand=2"]
    assert run("generate", *world, "--out", tmp_path).status == 0
    common = ["--policy=dt-oca", "--forecaster=recent", "--json", *world]
    stored, drawn = (json.loads(run("simulate", *trace, *common).out) for trace in ([tmp_path], []))
    assert stored == drawn and stored["results"][0]["utility"] > 0
    assert "already exists" in run("generate", *world, "--out", tmp_path).err


def test_too_long_a_trace_is_not_generated(run, tmp_path):
    assert "at most" in run("generate", "--slots=1000000000", "--out", tmp_path).err
