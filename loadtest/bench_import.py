"""Speed and memory of `edgetwin import`: python -m loadtest.bench_import

Each figure is from a process of its own, start-up included, and is the best of a few in turn.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

START, SLOT_SECONDS, SLOTS, CONTENTS = 1_700_000_100, 900, 1_000, 50_000

# "scattered" is the worst case: unsorted, and nearly every row is a pair of its own.
KINDS = ("numeric ids", "URLs", "URLs, ISO times", "scattered")

POLARS = f"""
import sys, polars as pl
events = pl.read_csv(sys.argv[1])
time = pl.col("time")
if events["time"].dtype == pl.String:
    time = time.str.to_datetime("%Y-%m-%dT%H:%M:%SZ").dt.epoch("s")
print(len(events.group_by(time // {SLOT_SECONDS}, "id").len()))
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak of resident memory
    output: str


def write_events(path: Path, rows: int, kind: str, repeats: int = 1) -> None:
    """A news site's log: heavy-tailed popularity, and demand that fades with age.

    `repeats` writes each row that often, which adds rows and no (slot, content) pairs.
    """
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    span = SLOTS * SLOT_SECONDS
    weight = np.minimum(1 + rng.pareto(1.5, CONTENTS), 1_000)
    content = np.repeat(np.arange(CONTENTS), rng.multinomial(rows, weight / weight.sum()))
    age = rng.gamma(3, 4 * SLOT_SECONDS, rows)
    seconds = (rng.uniform(0, span, CONTENTS)[content] + age) % span
    size = rng.integers(2_000, 50_000, CONTENTS)
    events = pl.DataFrame(
        {"time": START + seconds.astype(np.int64), "id": content, "size": size[content]}
    ).sort("time", pl.int_range(rows).shuffle(0))
    if kind == "scattered":
        content = rng.integers(CONTENTS, size=rows)
        events = events.with_columns(
            time=START + rng.integers(span, size=rows), id=content, size=size[content]
        )
    if "URLs" in kind:
        events = events.with_columns(id=pl.format("/news/story-{}.html", "id"))
    if "ISO" in kind:
        events = events.with_columns(pl.from_epoch("time").dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    with path.open("wb") as file:
        for repeat in range(repeats):
            events.write_csv(file, include_header=not repeat)


def measure(*arguments: object) -> Run:
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Run(time.perf_counter() - started, kilobytes / 1024, output)


def compare(folder: Path, rounds: int, rows: int, kind: str, repeats: int = 1) -> list[Run]:
    """The best import and the best run of Polars on one file."""
    log, out = folder / "events.csv", folder / "trace"
    # A child's peak memory starts from its parent's, so this process has to stay small.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(write_events, log, rows, kind, repeats).result()
    ours, theirs = [], []
    for _ in range(rounds):
        shutil.rmtree(out, ignore_errors=True)
        ours.append(
            measure("-m", "edgetwin_services.cli", "import", log, "--slot=15m", "--out", out)
        )
        theirs.append(measure("-c", POLARS, log))
    with (out / "requests.csv").open("rb") as requests:
        pairs = sum(1 for _ in requests) - 1
    if pairs != int(theirs[0].output):
        raise SystemExit(f"the import found {pairs} pairs, and Polars {theirs[0].output}")
    best = [min(ours), min(theirs)]
    cells = "".join(f"{run.seconds:>10.2f}{run.megabytes:>7.0f}" for run in best)
    print(f"{kind:<17}{rows * repeats:>12,}{pairs:>11,}{cells}", flush=True)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    rows, rounds = arguments.rows, arguments.rounds
    print(
        f"{'file':<17}{'rows':>12}{'pairs':>11}"
        + f"{'import s':>10}{'MB':>7}{'Polars s':>10}{'MB':>7}"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        full = {kind: compare(folder, rounds, rows, kind) for kind in KINDS}
        tenth, _ = compare(folder, rounds, rows // 10, "URLs")
        repeated, _ = compare(folder, rounds, rows // 10, "URLs", repeats=10)
    checks = [
        (f"time over Polars's, {kind}", ours.seconds / theirs.seconds, 2)
        for kind, (ours, theirs) in full.items()
    ]
    checks.append(("time for ten times the rows", full["URLs"][0].seconds / tenth.seconds, 12))
    checks.append(
        ("memory for ten times the rows, same pairs", repeated.megabytes / tenth.megabytes, 1.5)
    )
    print(f"\n{'ratio':<44}{'measured':>9}{'at most':>9}  met")
    for label, ratio, target in checks:
        print(f"{label:<44}{ratio:>9.2f}{target:>9g}  {'yes' if ratio <= target else 'NO'}")


if __name__ == "__main__":
    main()
