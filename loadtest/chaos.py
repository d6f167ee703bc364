"""The fault test: under load, kills, pauses and cuts off each service, then checks the money."""

import argparse
import itertools
import random
import sys
import time

from loadtest import targets
from loadtest.live import eventually, request
from loadtest.targets import Containers, Processes
from loadtest.witness import Witness


def _wait_for_recovery(target: Processes | Containers, witness: Witness) -> None:
    """Every service is up, the twin has caught up, and sales are being made."""

    def recovered() -> bool:
        overview = request(f"{target.twin}/v1/overview", seconds=2).json()
        return overview["fidelity"]["lag"] <= 1 and all(s["up"] for s in overview["services"])

    for ensp, url in target.ensps.items():
        eventually(lambda url=url: request(f"{url}/readyz", seconds=2).status == 200, 120)
        sales = len(witness.sales)
        eventually(lambda ensp=ensp, n=sales: any(s[0] == ensp for s in witness.sales[n:]), 120)
    eventually(recovered, 120)


def run(target: Processes | Containers, faults: int, seed: int) -> list[str]:
    """What went wrong, if anything."""
    rng, witness = random.Random(seed), Witness(target.ensps, seed)
    menu = list(itertools.product(target.kinds, target.services))
    rounds = (rng.sample(menu, len(menu)) for _ in itertools.count())  # each before any repeat
    with witness.asking():
        _wait_for_recovery(target, witness)
        for number, (kind, service) in zip(
            range(faults), itertools.chain.from_iterable(rounds), strict=False
        ):
            seconds = rng.choice([0.2, 0.7, 1.3, 2.6])  # the longest outlasts every timeout
            print(
                f"fault {number + 1} of {faults}: {kind} {service} for {seconds} s", file=sys.stderr
            )
            with target.fault(kind, service):
                time.sleep(seconds)  # the fault's length
            _wait_for_recovery(target, witness)

    def twin_plans_again(url: str) -> bool:
        before = request(f"{url}/v1/utility?limit=1").json()
        eventually(lambda: request(f"{url}/v1/cache").json()["slot"] > before["slot"] + 4)
        after = request(f"{url}/v1/utility?limit=1").json()
        return after["fallback_plans"] == before["fallback_plans"] and not after["owed"]

    for url in target.ensps.values():
        eventually(lambda url=url: twin_plans_again(url))
    untold = witness.compare(faults)
    audit = target.audit()
    problems = witness.faults + audit["faults"]
    if audit["hits"] != len(witness.sales) + untold:
        problems.append(f"the totals have {audit['hits']} sales, not {len(witness.sales) + untold}")
    print(f"{faults} faults; requests: {dict(witness.outcomes.most_common())}")
    print(
        f"{len(witness.sales):,} sales told; {untold} more were booked while in flight at a fault"
    )
    return problems


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--edges", type=int, default=2, help="more than one cooperate")
    parser.add_argument("--compose", action="store_true", help="one edge, in containers")
    options = parser.parse_args(argv)
    with (
        targets.containers().up() if options.compose else targets.processes(options.edges) as target
    ):
        problems = run(target, options.faults, options.seed)
    print("\n".join(problems[:30]) or "passed: no sale lost or doubled, and the audit agrees")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
