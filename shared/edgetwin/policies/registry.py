"""The policies by name."""

from collections.abc import Callable

from edgetwin import plugins
from edgetwin.market.parameters import Parameters
from edgetwin.mirror.roles import Policy
from edgetwin.mirror.twin import Strategy
from edgetwin.policies import libcachesim
from edgetwin.policies.sharing import Sharing

POLICIES = {
    "dt-oca": "edgetwin.policies.dt_oca:DtOca",
    "dt-oca-pp": "edgetwin.policies.dt_oca:DtOcaPerfect",
    "dt-oca-plus": "edgetwin.policies.dt_oca_plus:DtOcaPlus",
    "op-lfu": "edgetwin.policies.op_lfu:OpLfu",
    "w-lfu": "edgetwin.policies.w_lfu:WindowLfu",
    "fifo": "edgetwin.policies.fifo:Fifo",
    "ftpl": "edgetwin.policies.ftpl:Ftpl",
    "random": "edgetwin.policies.random:Random",
    "density": "edgetwin.policies.density:Density",
}
# These are given the true future, so they run only in the simulator.
OFFLINE = frozenset({"dt-oca-pp"})
# These place contents jointly when edges cooperate. The others plan for each edge, and share.
_JOINT = {
    "dt-oca": "edgetwin.policies.joint:Joint",
    "dt-oca-pp": "edgetwin.policies.joint:Joint",
    "dt-oca-plus": "edgetwin.policies.dt_oca_plus:JointPlus",
}

PolicySpec = str | Callable[[], Policy]


def load_policy(policy: PolicySpec) -> Callable[[], Policy]:
    """What makes the policy of that name. A class stands for itself."""
    if not isinstance(policy, str):
        return policy
    if policy.partition(":")[0] == "libcachesim":
        return libcachesim.algorithm(policy.partition(":")[2])
    make: Callable[[], Policy] = plugins.load("policy", policy, POLICIES, Policy)
    return make


def load_strategy(policy: PolicySpec, parameters: Parameters, edges: int) -> Strategy:
    """How `policy` plans for `edges` edges."""
    make = load_policy(policy)
    if edges == 1 or not parameters.cooperate:
        return Strategy(make, edges)
    for name in _JOINT:
        if POLICIES[name] == f"{make.__module__}:{getattr(make, '__name__', '')}":
            joint: Strategy = plugins.load("policy", name, _JOINT, Strategy)(make, edges)
            return joint
    return Sharing(make, edges)
