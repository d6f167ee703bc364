"""FIFO: hold the newest contents."""

import numpy as np

from edgetwin.market.plan import Plan
from edgetwin.mirror.roles import Policy
from edgetwin.mirror.view import View
from edgetwin.policies.ranking import hold_best


class Fifo(Policy):
    def plan(self, view: View) -> Plan:
        return hold_best(view, np.negative(view.age, dtype=np.float64))
