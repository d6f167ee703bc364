"""W-LFU: hold what was requested most in the last `window` slots, by default one period."""

from edgetwin.market.plan import Plan
from edgetwin.mirror.roles import Policy
from edgetwin.mirror.view import View
from edgetwin.policies.ranking import hold_best


class WindowLfu(Policy):
    def plan(self, view: View) -> Plan:
        window = view.parameters.window or view.parameters.period
        return hold_best(view, view.history(window).sum(axis=1))
