"""A policy that pays only for what is likely to earn its price back."""

import numpy as np

from edgetwin import Plan, Policy, View


class Thrifty(Policy):
    def plan(self, view: View) -> Plan:
        market = view.parameters
        requests = view.forecast(view.until_purchase).sum(axis=1)
        income = requests * (view.fee + view.size * market.transfer_cost)
        cost = np.where(view.held, 0, view.price + view.size * market.transfer_cost)
        scores = (income - cost) / view.size

        rows, room = [], market.capacity
        for row in np.argsort(-scores, kind="stable"):
            allowed = view.held[row] or view.purchasable[row]
            if allowed and scores[row] > 0 and view.size[row] <= room:
                rows.append(row)
                room -= view.size[row]
        return view.hold(rows, scores=scores)
