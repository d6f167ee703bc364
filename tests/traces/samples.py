"""One small log, written in every format."""

import io
import json
import struct
from collections import Counter
from datetime import UTC, datetime

import openpyxl

START = 1_710_496_800  # 2024-03-15 10:00 UTC
# (Unix time, id, bytes)
EVENTS = [
    (START + 5, "11", 2048),
    (START + 65, "11", 2048),
    (START + 899, "22", 5000),
    (START + 900, "11", 2048),
    (START + 15_000, "33", 1_234_567),
    (START + 90_000, "22", 5000),
]
COUNTS = {(0, "11"): 2, (0, "22"): 1, (1, "11"): 1, (16, "33"): 1, (100, "22"): 1}


def counts(trace):
    """{(slot, id): requests} over all edges."""
    total = Counter()
    for slot, key, count in zip(trace.log.slot, trace.log.key, trace.log.count, strict=True):
        total[int(slot), trace.contents.id[key]] += int(count)
    return dict(total)


def spelled(time, pattern, zone=UTC):
    return datetime.fromtimestamp(time, zone).strftime(pattern)


def as_csv(events=EVENTS, time=str):
    return "time,id,size\n" + "".join(f"{time(t)},{name},{size}\n" for t, name, size in events)


def as_workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def _xlsx(events):
    rows = [(datetime.fromtimestamp(t, UTC).replace(tzinfo=None), *rest) for t, *rest in events]
    return as_workbook(log=[("time", "id", "size"), *rows])


def _lines(line):
    return lambda events: "".join(line(*event) for event in events).encode()


def _plain(time):
    return spelled(time, "%Y-%m-%d %H:%M:%S")


# A new reader needs a writer here, which brings it under the contract test.
WRITERS = {
    "csv": lambda events: as_csv(events).encode(),
    "xlsx": _xlsx,
    "oracle-general": lambda events: b"".join(
        struct.pack("<IQIq", time, int(name), size, -1) for time, name, size in events
    ),
    "webcachesim": _lines(lambda time, name, size: f"{time} {name} {size}\n"),
    "jsonl": _lines(
        lambda time, name, size: (
            json.dumps({"ts": time, "request": {"uri": name}, "size": size}) + "\n"
        )
    ),
    "clf": _lines(
        lambda time, name, size: (
            f"192.0.2.1 - - [{spelled(time, '%d/%b/%Y:%H:%M:%S %z')}] "
            f'"GET {name} HTTP/1.1" 200 {size}\n'
        )
    ),
    "memetracker-quotes": _lines(
        lambda time, name, _: (
            f"P\thttp://a.example\nT\t{_plain(time)}\nQ\t{name}\nL\thttp://b.example\n\n"
        )
    ),
    "memetracker-clusters": _lines(
        lambda time, name, _: (
            f"1\t1\troot\t{name}\n\t1\t1\tphrase\t5\n\t\t{_plain(time)}\t1\tB\thttp://a.example\n\n"
        )
    ),
}
