"""What the fault test breaks: the system as local processes, or as compose containers."""

import json
import os
import secrets
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from edgetwin import preset
from loadtest.live import Live, eventually, free_ports, running

_ROOT = Path(__file__).parents[1]
_MARKET = {"period": 4, "freshness": 12}  # a purchase every second, so that faults meet many
_SETTINGS = {
    "no_users": True,
    "slot_seconds": 0.25,
    "ledger_periods": 10**6,
    "forecaster": "recent",
}


class Processes:
    kinds = ("kill", "pause")

    def __init__(self, live: Live) -> None:
        self._live = live
        self.services = list(live.stack.children)
        self.ensps = {name: live.urls[name] for name in live.stack.run.ensps}
        self.twin = live.urls["twin"]

    @contextmanager
    def fault(self, kind: str, service: str) -> Iterator[None]:
        self._live.signal(service, signal.SIGKILL if kind == "kill" else signal.SIGSTOP)
        yield
        self._live.start(service) if kind == "kill" else self._live.signal(service, signal.SIGCONT)

    def audit(self) -> Any:
        stack = self._live.stack
        command = [sys.executable, "-m", "edgetwin_services.cli", "audit", "--json"]
        command += ["--redis", stack.settings.redis]
        environment = os.environ | {"EDGETWIN_REDIS_PASSWORD": stack.redis_password or ""}
        return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE).stdout)


@contextmanager
def processes(edges: int) -> Iterator[Processes]:
    parameters = preset(**_MARKET, cooperate=edges > 1)
    with running(parameters=parameters, edges=edges, **_SETTINGS) as live:
        for child in live.stack.children.values():
            child.quiet = True
        yield Processes(live)


class Containers:
    """A compose project of its own, on ports of its own."""

    kinds = ("kill", "pause", "cut off")

    def __init__(self, **settings: object) -> None:
        port, self._project = free_ports(), f"edgetwin-test-{secrets.token_hex(3)}"
        self.services = ["redis", "ensp", "twin", "provider-1", "provider-2", "users"]
        self.ensps, self.twin = (
            {"ensp-1": f"http://127.0.0.1:{port}"},
            f"http://127.0.0.1:{port + 1}",
        )
        settings |= {"port": port, "twin_port": port + 1, "provider_port": port + 2}
        self._environment = os.environ | {
            f"EDGETWIN_{n.upper()}": str(v) for n, v in settings.items()
        }

    def docker(self, *words: str, check: bool = True) -> str:
        done = subprocess.run(
            ["docker", *words], cwd=_ROOT, env=self._environment, capture_output=True, text=True
        )
        if check and done.returncode:
            raise RuntimeError(f"docker {' '.join(words)} failed:\n{done.stdout}\n{done.stderr}")
        return done.stdout.strip()

    def compose(self, *words: str, check: bool = True) -> str:
        return self.docker("compose", "--project-name", self._project, *words, check=check)

    @contextmanager
    def fault(self, kind: str, service: str) -> Iterator[None]:
        container, network = self.compose("ps", "--quiet", service), f"{self._project}_default"
        harm, mend = {
            "kill": (["kill"], ["start"]),
            "pause": (["pause"], ["unpause"]),
            "cut off": (
                ["network", "disconnect", network],
                ["network", "connect", "--alias", service, network],
            ),
        }[kind]
        if kind == "pause":  # the engine now and then answers "unable to freeze"
            eventually(lambda: self.docker(*harm, container, check=False))
        else:
            self.docker(*harm, container)
        yield
        self.docker(*mend, container)

    def audit(self) -> Any:
        return json.loads(
            self.compose("exec", "-T", "ensp", "edgetwin", "audit", "--json", check=False)
        )

    @contextmanager
    def up(self) -> Iterator["Containers"]:
        try:
            self.compose("up", "--build", "--detach", "--wait", "--wait-timeout", "240")
            yield self
        except Exception:
            print(self.compose("logs", "--tail", "20", check=False), file=sys.stderr)
            raise
        finally:
            self.compose("down", "--volumes", "--timeout", "3", check=False)
            images = [f"{self._project}-{name}" for name in ("service", "twin")]
            self.docker("image", "rm", "--no-prune", *images, check=False)


def containers() -> Containers:
    market = " ".join(f"{name}={value}" for name, value in _MARKET.items())
    return Containers(**_SETTINGS, set=market)
