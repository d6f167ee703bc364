import os
import signal

from edgetwin import Policy


class Faulty(Policy):
    """Raises at capacity 1, kills its own process at 2 and never returns at 5."""

    def plan(self, view):
        print("thinking")
        if view.parameters.capacity == 1:
            return 1 / 0
        if view.parameters.capacity == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        if view.parameters.capacity == 5:
            signal.pause()
        return view.hold([])
