"""Closing the gap between a group's best plan and its bound, in rounds of growing work."""

import math

import numpy as np

from ccopi_env.state import NONE, Table
from policies.optimum.annealing import anneal
from policies.optimum.clock import Clock
from policies.optimum.group import Group, weights_of, with_tasks
from policies.optimum.outlook import new_outlook
from policies.optimum.packing import pack, without_subsets
from policies.optimum.plan import plan_of, weight_of
from policies.optimum.pricing import Market
from policies.optimum.workload import least_work_s, workload_bound

_STEPS_A_STOP = 200  # of the routes listed for HiGHS
_STEPS_A_ROUTE = 10_000  # that HiGHS is given
_STEPS_A_NODE = 500_000  # of its search
_MOST_STOPS = 2_000_000
_FEWEST_URGENT = 12
_AIMS = (0.0, 0.5, 0.8)  # shares of the way from the next better weight to the bound
_SLACK = 1e-3  # a bound this share of a unit short of a weight may be so by rounding
_AMPLE_STEPS = 2_000  # times tasks cubed; ends the chase after a bound that batteries keep loose


class Solver:
    """One group's best plan so far, and the least bound on the weight of any."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self.plan = plan_of(group, [[] for _ in group.uavs])
        self._weights = weights_of(group)
        self._unit = _common_unit(self._weights)
        work_s = least_work_s(group)
        self._bound = min(math.fsum(self._weights), workload_bound(group, work_s))
        self._packed = False  # whether the bound is the best that hoped-for routes can give
        self._urgent: Solver | None = None
        self._market = Market(group, new_outlook(group, work_s))

    @property
    def weight(self) -> float:
        """What the plan completes."""
        return weight_of(self.group, self.plan)

    @property
    def gap(self) -> float:
        """How much more another plan might complete."""
        gap = self._bound - self.weight
        if self._unit:
            return max(math.floor(gap / self._unit + _SLACK), 0) * self._unit
        return max(gap, 0.0)

    def work(self, allowed: int, clock: Clock) -> None:
        """Spend about so many steps each on the plan, on the prices and on packing routes."""
        bases = len(self.group.briefing.places) - self.group.briefing.rules[0].tasks
        steps = allowed // (1 + int(bases) // 2)  # A step on a battery looks at every base.
        if self._packed and steps > _AMPLE_STEPS * len(self._weights) ** 3:
            return
        anneal(self.group, self.plan, self.weight + self.gap, steps, clock)
        if self._packed:
            return
        if self.gap and not clock.is_up():
            self._solve_urgent_half(allowed, clock)
        for exact in (False, True):
            if self.gap and not clock.is_up():
                self._market.haggle(self.weight, self._next_weight(), exact, steps, clock)
                self._bound = min(self._bound, self._market.bound)
        if self.gap and not clock.is_up():
            self._pack(steps, clock)

    def _solve_urgent_half(self, steps: int, clock: Clock) -> None:
        """If the plan leaves out only early tasks, bound those alone and grant all the rest."""
        half = len(self._weights) // 2
        if half < _FEWEST_URGENT or np.any(self.plan["uav"][half:] == NONE):
            return
        urgent = self._urgent = self._urgent or Solver(with_tasks(self.group, np.arange(half)))
        if urgent.gap:
            urgent.work(steps, clock)
        self._bound = min(self._bound, urgent.weight + urgent.gap + math.fsum(self._weights[half:]))

    def _next_weight(self) -> float:
        """A better plan has at least this weight."""
        return self.weight + self._unit * (1 - 2 * _SLACK)

    def _pack(self, steps: int, clock: Clock) -> None:
        """List every route that a better plan could use, and have HiGHS choose among them.

        If they are too many, aim at a much better plan: to find none lowers the bound too.
        """
        for share in _AIMS:
            aim = self._next_weight() + share * (self._market.bound - self._next_weight())
            if aim > self._bound or clock.is_up():
                return
            listed = self._market.routes_for(aim, steps, min(steps // _STEPS_A_STOP, _MOST_STOPS))
            choices = [without_subsets(routes) for routes in listed or ()]
            if listed is None or sum(map(len, choices)) > steps // _STEPS_A_ROUTE:
                continue
            packing = pack(self._weights, choices, 1 + steps // _STEPS_A_NODE, clock)
            plan = plan_of(self.group, packing.routes)
            if weight_of(self.group, plan) > self.weight:
                self.plan = plan
            self._bound = min(self._bound, max(packing.bound, aim, self.weight))
            self._packed = packing.proven and (not share or packing.bound >= aim)
            return


def _common_unit(weights: Table) -> float:
    """The largest number of thousandths that divides every weight, or 0 if there is none."""
    thousandths = np.rint(weights * 1000)
    if np.any(np.abs(thousandths - weights * 1000) > 1e-9):
        return 0.0
    return int(np.gcd.reduce(thousandths.astype(np.int64))) / 1000
