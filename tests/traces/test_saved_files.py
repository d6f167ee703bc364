"""Files as people really save them give the same result as clean ones."""

from zoneinfo import ZoneInfo

import pytest

from edgetwin import InputError, read_trace
from edgetwin.traces.folder import trace_files
from tests.traces.samples import COUNTS, EVENTS, START, as_csv, spelled

BERLIN = ZoneInfo("Europe/Berlin")


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "stray byte": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr cr lf": lambda text: text.replace("\n", "\r\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons and decimal commas": european,
    "thousands points": lambda text: european(text).replace("1200", "1.200"),
    "thousands commas": lambda text: text.replace("1200", '"1,200"'),
    "thousands spaces": lambda text: european(text).replace("1200", "1\xa0200"),
    "whole numbers with a point": lambda text: text.replace("1200", "1200.0"),
    "currency": lambda text: text.replace("12.5", "€ 12.50"),
    "header case": in_header(str.title),
    "header spaces": in_header(lambda header: header.replace(",", " , ")),
    "title rows": lambda text: 'Traffic, "March"\n\nExported:,2024-03-16\n' + text,
    "sep line": lambda text: "sep=;\n" + european(text),
    "empty rows": lambda text: text.replace("\n", "\n\n  \n,,\n"),
    "totals": lambda text: text + "Total,,\n",
    "padded": lambda text: text.replace(",", ", "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted and padded": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "trailing separator": each_line(lambda line: line + ","),
    "other columns": each_line(lambda line: ",".join(["note", *line.split(",")[::-1]])),
}
each_saving = pytest.mark.parametrize("change", SAVINGS.values(), ids=SAVINGS)


@each_saving
def test_a_log(change, imported):
    clean = f"time,count,price,id\n{START},1200,12.5,café\n"
    clean += f"{START + 900},3,7,b\n{START + 901},1,12.5,café\n"
    done = imported(change(clean))
    assert done.counts == {(0, "café"): 1200, (1, "b"): 3, (1, "café"): 1}
    assert done.trace.contents.price.tolist() == [12.5, 7]


@each_saving
def test_a_trace_folder(change, save, tmp_path):
    clean = {
        "contents.csv": "id,born,size,price\ncafé,0,1200,12.5\nb,1,3,7.0\n",
        "requests.csv": "slot,id,count\n0,café,1200\n1,b,3\n",
    }
    for name, text in clean.items():
        save(change(text), name)
    assert {name: trace_files(read_trace(tmp_path))[name].decode() for name in clean} == clean


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: time * 1000,
        lambda time: time * 10**6,
        lambda time: time * 10**9,
        lambda time: time + 0.25,
        lambda time: spelled(time, "%Y-%m-%dT%H:%M:%S.250%z", ZoneInfo("Asia/Kolkata")),
        lambda time: spelled(time, "%Y-%m-%d %H:%M:%S %Z", BERLIN),
        lambda time: spelled(time, "%a %b %d %Y %H:%M:%S GMT%z (Pacific)", ZoneInfo("US/Pacific")),
        *(
            lambda time, pattern=pattern: f'"{spelled(time, pattern)}"'
            for pattern in [
                "%Y-%m-%dT%H:%M:%SZ",
                "%Y-%m-%d %H:%M:%S,500",
                "%Y/%m/%d %H:%M",
                "%d/%m/%Y %H:%M:%S",
                "%m/%d/%y %I:%M:%S %p",
                "%d.%m.%Y %H:%M:%S",
                "%d-%b-%y %H:%M:%S",
                "%B %d, %Y at %I:%M %p",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%a %b %d %H:%M:%S %Y",
                "%Y%m%dT%H%M%SZ",
                "%Y%m%d%H%M%S",
            ]
        ),
    ],
)
def test_times_in_any_spelling(spell, imported):
    done = imported(as_csv(time=spell))
    assert (done.counts, done.trace.start) == (COUNTS, "2024-03-15T10:00:00Z")


def test_a_date_and_a_time_in_two_columns(imported):
    log = as_csv(time=lambda time: spelled(time, "%Y-%m-%d,%H:%M:%S"))
    assert imported(f"date,{log}").counts == COUNTS


def test_an_unusual_spelling_needs_its_pattern(imported, refused):
    log = as_csv(time=lambda time: spelled(time, "%Y_%j %Hh%Mm%S"))
    assert "--time-format" in refused(log)
    assert imported(log, "--time-format=%Y_%j %Hh%Mm%S").counts == COUNTS
    assert "log.csv, line 2" in refused("time,id\n" + "soon,a\n" * 10_000)


def test_day_and_month_are_not_guessed(imported, refused):
    log = "time,id\n03/03/2024 10:00,a\n03/04/2024 10:00,a\n"
    message = refused(log)
    assert all(
        part in message for part in ("log.csv, line 3", "4 March", "3 April", "--date-order")
    )
    assert imported(log, "--date-order=mdy", slot="1d").trace.slots == 2
    assert imported(log, "--date-order=dmy", slot="1d").trace.slots == 32
    assert imported(log + "03/13/2024 10:00,a\n", slot="1d").trace.slots == 11
    assert "line 3" in refused("time,id\n13/03/2024,a\n03/14/2024,a\n")


@pytest.mark.parametrize("change", [1_711_846_800, 1_729_990_800], ids=["spring", "autumn"])
@pytest.mark.parametrize("pattern", ["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S"])
def test_daylight_saving_leaves_no_gap_and_no_overlap(change, pattern, imported):
    events = [(change + 900 * step, "a", 1) for step in range(-8, 8)]
    log = as_csv(events, lambda time: spelled(time, pattern, BERLIN))
    assert imported(log, "--timezone=Europe/Berlin").counts == {
        (slot, "a"): 1 for slot in range(16)
    }


def test_a_repeated_hour_that_nothing_settles(imported, refused):
    log, zone = "time,id\n2024-10-27 02:30:00,a\n", "--timezone=Europe/Berlin"
    assert "line 2: 2024-10-27 02:30:00 happened twice" in refused(log, zone)
    assert imported(log, zone, "--repeated-hour=later").trace.start == "2024-10-27T01:30:00Z"
    assert "--timezone" in refused("time,id\n2024-10-27 02:30:00 IST,a\n")


def test_numbers_that_may_be_a_spreadsheets_days(imported, refused):
    log = "time,id\n45366.5,a\n"
    assert "--time-unit excel" in refused(log)
    assert imported(log, "--time-unit=excel").trace.start == "2024-03-15T12:00:00Z"


def test_a_decimal_mark_that_nothing_settles(imported, refused):
    log = "time;id;price\n1;a;3\n2;b;1.250\n"
    assert "line 3: the price '1.250'" in refused(log)
    assert imported(log, "--decimal=comma").trace.contents.price.tolist() == [3, 1250]
    assert imported(log, "--decimal=point").trace.contents.price.tolist() == [3, 1.25]


def test_sizes_with_units(imported):
    assert imported("time,id,size\n1,a,2 MiB\n2,b,2048\n", "--size-unit=1KiB").sizes == {
        "a": 2048,
        "b": 2,
    }
    assert imported("time,id,Size (KiB)\n1,a,7\n").sizes == {"a": 7}


@pytest.mark.parametrize(
    ("name", "encoding"), [("Новости", "cp1251"), ("新闻网", "gbk"), ("ニュース", "cp932")]
)
def test_other_code_pages_must_be_named(name, encoding, imported, refused, save):
    log = f"time,id\n1,a\n2,{name}\n".encode(encoding)
    message = refused(log)
    assert "line 3" in message and "--encoding" in message
    assert name in imported(log, "--encoding", encoding).sizes
    assert imported(f"time,id,note\n1,a,{name}\n".encode(encoding)).counts == {(0, "a"): 1}

    save(f"id,born,size,price\n{name},0,1,1\n".encode(encoding), "t/contents.csv")
    folder = save(f"slot,id,count\n0,{name},1\n".encode(encoding), "t/requests.csv").parent
    with pytest.raises(InputError, match=r"in trace\.toml"):
        read_trace(folder)
    save(f'encoding = "{encoding}"', "t/trace.toml")
    assert read_trace(folder).contents.id.tolist() == [name]


def test_stray_bytes_do_not_stop_a_log_that_is_utf_8(imported):
    assert (
        len(imported("time,id\n1,Новости дня и недели\n".encode() + b"2,\xf0\x9f\x98\n").sizes) == 2
    )
    assert len(imported(b"time,id\n1,a\n2,\xf0\x9f\x98\n", "--encoding=utf-8").sizes) == 2
    assert len(imported(b"P\tu\nT\t2008-08-01 00:00:00\nQ\t\xf0\x9f\x98\n").sizes) == 1


def test_bad_rows_are_skipped_with_their_line(imported, small_blocks):
    rows = ['1,"two\nlines"\n', "\n"] * 100 + [
        "2,a,b\n",
        '3,"open\n',
        "never,a\n",
        "4,\n",
        '5,6" disk\n',
    ]
    done = imported("time,id\n" + "".join(rows))
    assert done.counts == {(0, "two\nlines"): 100, (0, '6" disk'): 1}
    assert {s["reason"]: s["example"].partition("line ")[2] for s in done.summary["skipped"]} == {
        "more fields than the header has": "302",
        "broken quotes": "303",
        "with no valid time": "304: 'never'",
        "with no id": "305",
    }


def test_blank_lines_count_in_line_numbers(imported):
    done = imported(as_csv(EVENTS[:1]) + "\n\r\nnever,a,1\n")
    assert done.summary["skipped"][0]["example"].endswith("line 5: 'never'")


def test_spaces_belong_to_an_id_only_inside_quotes(imported):
    assert imported('time,id\n1,a\n2, a \n3," a"\n').counts == {(0, "a"): 2, (0, " a"): 1}
    assert imported("time,id\n1,a\n2,a \n").counts == {(0, "a"): 2}
