"""A system in lockstep whose twin is dead, so that time moves only when a test posts a plan."""

import signal
from contextlib import contextmanager

from edgetwin import preset
from loadtest.live import Live, eventually, running


class ByHand(Live):
    def plan(self, holds, slot=None):
        slot = self.slot() if slot is None else slot
        order = {"slot": slot, "holds": [{"id": i, "until": until} for i, until in holds.items()]}
        answer = self.call("ensp-1", "/v1/plans", "POST", order)
        if answer.status == 200:
            self.wait_for_slot(slot + 1)
        return answer

    def hold(self, *ids):
        """Let a slot pass, so that `ids` can be bought, then buy them. Returns the receipt."""
        assert self.plan({}).status == 200
        answer = self.plan(dict.fromkeys(ids, self.slot() + 1_000))
        assert answer.status == 200, answer.body
        return answer.json()

    def offer(self, content_id, body, **terms):
        listing = self.publish(content_id, body, **terms)
        eventually(lambda: self.listed().get(content_id, {}).get("born") == listing["born"])
        return listing

    def listed(self):
        return {c["id"]: c for c in self.get("ensp-1", "/v1/contents?limit=1000")["contents"]}

    def utility(self):
        return self.get("ensp-1", "/v1/utility")


@contextmanager
def by_hand(**settings):
    parameters = preset(period=1, capacity=4_000, freshness=20)
    options = {"lockstep": True, "no_users": True, "forecaster": "recent", "policy": "w-lfu"}
    with running(parameters=parameters, **options, **settings) as live:
        live.wait_for_slot(3)
        live.signal("twin", signal.SIGKILL)
        hand = ByHand(live.stack)
        eventually(lambda: hand.plan({}).status == 200)  # the twin's last plan may be under way
        yield hand
