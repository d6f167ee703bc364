"""Interrupting a command as a terminal does."""

import os
import signal
import subprocess

import psutil

from tests.support import EDGETWIN, eventually


def running(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if alive(process)]


def interrupt(*arguments, when=lambda: True, stop=signal.SIGINT, owner=None):
    """Signal the command once it, or `owner`, has children, and see that they all end."""
    command = subprocess.Popen(
        [*EDGETWIN, *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # `pytest &` ignores it
    )
    with command:
        try:
            parents = [psutil.Process(process.pid) for process in owner or [command]]
            children = eventually(
                lambda: when() and [c for p in parents for c in p.children(recursive=True)], 60
            )
            os.killpg(command.pid, stop)
            errors = command.communicate(timeout=30)[1]
            eventually(lambda: not running(children))
        finally:
            command.kill()
    return command.returncode, errors
