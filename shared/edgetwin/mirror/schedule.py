"""When the twin updates."""

from functools import cache

from edgetwin.market.parameters import Parameters


@cache
def _budgeted(budget: int, period: int, purchase_every: int) -> frozenset[int]:
    """A period's update slots: one at each purchase, the rest spread evenly between them."""
    each, spare = divmod(budget, period // purchase_every)
    slots: set[int] = set()
    for index, purchase in enumerate(range(0, period, purchase_every)):
        updates = each + (index < spare)
        slots.update(purchase + step * purchase_every // updates for step in range(updates))
    return frozenset(slots)


def is_update(slot: int, parameters: Parameters) -> bool:
    if parameters.update_budget:
        slots = _budgeted(parameters.update_budget, parameters.period, parameters.purchase_every)
        return slot % parameters.period in slots
    return slot % parameters.update_every == 0


def last_update(slot: int, parameters: Parameters) -> int:
    """The latest update at or before the start of `slot`."""
    while not is_update(slot, parameters):
        slot -= 1
    return slot
