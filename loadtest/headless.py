"""Starts a system, runs Locust against it, and fails on any error or any fee that is not booked."""

import argparse
import subprocess
import sys
from pathlib import Path

from loadtest.live import running


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--slot-seconds", type=float, default=1.0)
    parser.add_argument("--forecaster")
    parser.add_argument("--report", type=Path, default=Path("out/loadtest.html"))
    options = parser.parse_args(argv)
    options.report.parent.mkdir(parents=True, exist_ok=True)
    settings = {"slot_seconds": options.slot_seconds, "forecaster": options.forecaster}
    with running(no_users=True, **settings) as live:
        locust = [sys.executable, "-m", "locust", "-f", Path(__file__).with_name("locustfile.py")]
        locust += ["--headless", "--only-summary", "--check-ledger", "--host", live.urls["ensp-1"]]
        locust += ["--users", options.users, "--spawn-rate", 20, "--run-time", options.seconds]
        # Users finish what they are doing, so that no sale is left without its answer.
        locust += ["--stop-timeout", 30, "--html", options.report]
        status = subprocess.run(list(map(str, locust)), check=False).returncode
    print(f"{'failed' if status else 'passed'}; the report is {options.report}")
    return status


if __name__ == "__main__":
    sys.exit(main())
