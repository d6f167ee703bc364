"""A trace on disk: a folder with contents.csv, requests.csv and trace.toml."""

from pathlib import Path

import numpy as np
import polars as pl

from edgetwin.market.contents import Contents, Requests
from edgetwin.traces.trace import Trace, edge_names


def read_trace(folder: str | Path) -> Trace:
    contents, requests = (
        pl.read_csv(next(Path(folder).glob(f"{name}.csv*")), schema_overrides={"id": pl.String})
        for name in ("contents", "requests")
    )
    contents = contents.sort("born", "id").with_row_index("key")
    if "edge" not in requests.columns:
        requests = requests.with_columns(edge=pl.lit(edge_names(1)[0]))
    edges = tuple(requests["edge"].unique().sort())
    requests = requests.join(contents.select("id", "key"), on="id").sort("slot", "key")
    requests = requests.with_columns(pl.col("edge").cast(pl.Enum(edges)).to_physical())
    return Trace(
        Contents(
            np.arange(len(contents)),
            contents["id"].to_numpy(),
            contents["born"].to_numpy(),
            contents["size"].to_numpy(),
            contents["price"].cast(pl.Float64).to_numpy(),
        ),
        Requests(
            *(requests[c].cast(pl.Int64).to_numpy() for c in ("slot", "key", "edge", "count"))
        ),
        edges,
    )
