"""Time and peak memory of `edgetwin simulate` at the paper's scale and at ten times its slots."""

import argparse
import os
import subprocess
import sys
import time


def measure(policy: str, slots: int) -> tuple[float, float]:
    """Seconds and peak megabytes of one run in a new process, start-up and workload included."""
    command = [sys.executable, "-m", "edgetwin_services.cli", "simulate", "--json"]
    started = time.perf_counter()
    with subprocess.Popen(
        [*command, f"--policy={policy}", f"--slots={slots}"], stdout=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{policy} failed over {slots} slots")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - started, usage.ru_maxrss * unit / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=30_000)
    parser.add_argument("--policy", default="dt-oca-pp")
    options = parser.parse_args()
    measure(options.policy, 20)  # fills the compiler's cache
    print(f"{'policy':10} {'slots':>8} {'seconds':>8} {'peak MB':>8}")
    runs = []
    for slots in (options.slots, 10 * options.slots):
        runs.append(measure(options.policy, slots))
        print(f"{options.policy:10} {slots:8,} {runs[-1][0]:8.1f} {runs[-1][1]:8.0f}", flush=True)
    (seconds, peak), (long_seconds, long_peak) = runs
    for name, figure, target in [
        ("peak memory, MB", max(peak, long_peak), 1_500),
        ("time at ten times the slots", long_seconds / seconds, 12),
        ("memory at ten times the slots", long_peak / peak, 1.05),
    ]:
        verdict = "met" if figure <= target else "MISSED"
        print(f"{name:30} {figure:8.2f}  target at most {target}: {verdict}")


if __name__ == "__main__":
    main()
