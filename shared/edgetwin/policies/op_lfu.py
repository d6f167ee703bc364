"""OP-LFU: hold what is forecast to be requested most until the next purchase slot."""

from edgetwin.market.plan import Plan
from edgetwin.mirror.roles import Policy
from edgetwin.mirror.view import View
from edgetwin.policies.ranking import hold_best


class OpLfu(Policy):
    def plan(self, view: View) -> Plan:
        return hold_best(view, view.forecast(view.until_purchase).sum(axis=1))
