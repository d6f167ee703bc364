"""Turns a trace into its files."""

import io
import json
import zipfile

import polars as pl

from edgetwin.files import FORMULA
from edgetwin.traces.trace import Trace, edge_names

VERSION = 1


def trace_files(trace: Trace) -> dict[str, bytes]:
    """The files of a trace folder, by name. Requests for forgotten contents are left out."""
    contents, log = trace.contents, trace.log
    ids = _cells(contents.id.tolist())
    whole = bool((contents.price % 1 == 0).all())
    catalogue = {
        "id": ids,
        "born": pl.Series(contents.born),
        "size": pl.Series(contents.size),
        "price": pl.Series(contents.price).cast(pl.Int64 if whole else pl.Float64),
    }
    if trace.providers is not None:
        catalogue["provider"] = _cells(trace.providers.tolist())
    log = log.take(log.key >= 0)
    requests = {
        "slot": pl.Series(log.slot),
        "id": ids.gather(contents.key.searchsorted(log.key)),
        "count": pl.Series(log.count),
    }
    if trace.edges != edge_names(1):
        requests["edge"] = _cells(list(trace.edges)).gather(log.edge)
    return {
        "contents.csv": _csv(catalogue),
        "requests.csv": _csv(requests),
        "trace.toml": _description(trace),
    }


def trace_zip(trace: Trace) -> bytes:
    """The same files as a zip archive, which `read_trace` opens as it is."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in trace_files(trace).items():
            archive.writestr(name, data)
    return buffer.getvalue()


def _cells(texts: list[str]) -> pl.Series:
    return pl.Series(texts, dtype=pl.String).str.replace(f"^({FORMULA})", "'${1}")


def _csv(columns: dict[str, pl.Series]) -> bytes:
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_csv(buffer)
    return buffer.getvalue()


def _description(trace: Trace) -> bytes:
    facts = {
        "version": VERSION,
        "slot_seconds": trace.slot_seconds,
        "start": trace.start,
        "origin": trace.origin,
        "edges": list(trace.edges) if trace.edges != edge_names(1) else None,
    }
    # These JSON values are valid TOML, once DEL is escaped.
    lines = (
        f"{name} = {json.dumps(value, ensure_ascii=False)}\n".replace("\x7f", "\\u007f")
        for name, value in facts.items()
        if value is not None
    )
    return "".join(lines).encode(errors="replace")
