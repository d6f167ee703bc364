"""Turns a trace into its files."""

import io
import zipfile

import polars as pl

from edgetwin.files import FORMULA
from edgetwin.traces.description import description_of
from edgetwin.traces.trace import Trace, edge_names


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
    if len(log) and log.key.min() < 0:
        log = log.take(log.key >= 0)
    dense = len(contents) and contents.key[-1] == len(contents) - 1
    requests = {
        "slot": pl.Series(log.slot),
        "id": ids.gather(log.key if dense else contents.key.searchsorted(log.key)),
        "count": pl.Series(log.count),
    }
    if trace.edges != edge_names(1):
        requests["edge"] = _cells(list(trace.edges)).gather(log.edge)
    return {
        "contents.csv": _csv(catalogue),
        "requests.csv": _csv(requests),
        "trace.toml": description_of(trace),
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
