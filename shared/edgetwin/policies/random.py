"""Random: hold a random choice of the purchasable contents."""

import numpy as np

from edgetwin.market.plan import Plan
from edgetwin.mirror.roles import Policy
from edgetwin.mirror.view import View
from edgetwin.policies.ranking import hold_best


class Random(Policy):
    def plan(self, view: View) -> Plan:
        scores = np.zeros(len(view))
        scores[view.purchasable] = view.rng().random(np.count_nonzero(view.purchasable))
        return hold_best(view, scores, among=view.purchasable)
