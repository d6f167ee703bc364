"""A trace on disk: a folder with contents.csv, requests.csv and trace.toml."""

import tomllib
import zipfile
from pathlib import Path

import numpy as np
import polars as pl

from edgetwin.errors import InputError
from edgetwin.files import FORMULA, new_folder
from edgetwin.market.contents import Contents, Requests
from edgetwin.traces.trace import Trace, edge_names
from edgetwin.traces.writing import VERSION, trace_files, trace_zip

__all__ = ["read_trace", "trace_files", "trace_zip", "write_trace"]


def write_trace(trace: Trace, folder: str | Path) -> None:
    """Write `trace` into a new or empty folder: all of it, or nothing."""
    with new_folder(Path(folder)) as scratch:
        for name, data in trace_files(trace).items():
            (scratch / name).write_bytes(data)


def read_trace(folder: str | Path) -> Trace:
    """Read a trace folder, or a zip archive of one."""
    path = Path(folder)
    if not path.exists():
        raise InputError(f"{path} does not exist")
    root = path if path.is_dir() else zipfile.Path(path)
    files = {file.name.removesuffix(".gz"): file for file in root.iterdir()}
    facts = tomllib.loads(files["trace.toml"].read_text()) if "trace.toml" in files else {}
    if facts.get("version", VERSION) > VERSION:
        raise InputError(f"{path} needs a newer edgetwin")
    contents, requests = (_table(path, name, files) for name in ("contents.csv", "requests.csv"))
    contents = contents.cast({"born": pl.Int64, "size": pl.Int64, "price": pl.Float64})
    contents = contents.sort("born", "id").with_row_index("key")
    if "edge" not in requests.columns:
        requests = requests.with_columns(edge=pl.lit(edge_names(1)[0]))
    edges = tuple(facts.get("edges") or requests["edge"].unique().sort()) or edge_names(1)
    requests = (
        requests.join(contents.select("id", "key"), on="id")
        .with_columns(pl.col("edge").cast(pl.Enum(edges)).to_physical())
        .select(pl.col("slot", "key", "edge", "count").cast(pl.Int64))
        .group_by("slot", "key", "edge")
        .sum()
        .sort("slot", "key", "edge")
    )
    return Trace(
        Contents(
            np.arange(len(contents)),
            *(contents[name].to_numpy() for name in ("id", "born", "size", "price")),
        ),
        Requests(*(column.to_numpy() for column in requests)),
        edges,
        contents["provider"].to_numpy() if "provider" in contents.columns else None,
        facts.get("slot_seconds"),
        facts.get("start"),
        facts.get("origin"),
    )


def _table(path: Path, name: str, files: dict[str, Path | zipfile.Path]) -> pl.DataFrame:
    if name not in files:
        raise InputError(f"{path} is not a trace: it has no {name}")
    table = pl.read_csv(files[name].read_bytes(), infer_schema=False)
    return table.with_columns(pl.all().str.replace(f"^'({FORMULA})", "${1}"))
