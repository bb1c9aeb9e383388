"""Savers whose utility is steep at zero, and whose value is known in closed form.

A saver holds h, keeps the share r of it in each period, and spends x for the utility x^p / p, or
log x if p is 0. With the discount factor β, the best spending rises or falls by the factor
(βr)^(1 / (1 − p)) from one period to the next, and its present value uses up the store.
"""

from dataclasses import dataclass

import numpy as np

import vrdp_support as vr


@dataclass(frozen=True)
class Saver:
    power: float
    #: None for a problem that repeats.
    periods: int | None
    retention: float = 1.0
    discount: float = 1.0
    capacity: float = 1.0
    #: The least spending, as a share of the capacity. It keeps log x and 1/x finite.
    floor: float = 0.0
    money: float = 1.0

    def utility(self, spent):
        share = spent / self.capacity
        return self.money * (share**self.power / self.power if self.power else np.log(share))

    def cost(self, t, depletion, state, spent):
        return -self.utility(spent)

    def consumption(self, t, depletion, state, spent):
        return spent

    def final_cost(self, depletion, state):
        return 0 * depletion

    def response(self, t, depletion, state, price):
        scaled = np.maximum(price * self.capacity / self.money, 1e-3)
        return self.capacity * scaled ** (1 / (self.power - 1))

    def problem(self, explicit=True, **changes):
        keys = {
            "periods": self.periods or 1,
            "repeat": self.periods is None,
            "capacity": self.capacity,
            "retention": self.retention,
            "discount": self.discount,
            "actions": {"spent": (self.floor * self.capacity, self.capacity)},
            "cost": self.cost,
            "consumption": self.consumption,
            "final_cost": self.final_cost,
            "response": self.response if explicit else None,
        }
        return vr.CustomProblem(**keys | changes)

    def value(self, held, t=0):
        """Return the least cost from period `t` on, for one amount held."""
        if self.floor:
            return self._value_with_floor(held, self.periods - t)
        ratio = (self.discount * self.retention**self.power) ** (1 / (1 - self.power))
        total = (
            1 / (1 - ratio) if self.periods is None else sum(ratio ** np.arange(self.periods - t))
        )
        return -self.utility(self.retention * held) * total ** (1 - self.power)

    def _value_with_floor(self, held, periods):
        """Spending falls over time, so the last periods rest on the floor. Try how many do."""
        steps = np.arange(periods)
        floor = self.floor * self.capacity
        price = self.retention ** -(steps + 1.0)  # what a unit spent takes from the first store
        shape = (self.discount * self.retention) ** (steps / (1 - self.power))
        for free in range(periods, 0, -1):
            left = held - floor * price[free:].sum()
            spent = np.where(steps < free, shape * left / (price * shape)[:free].sum(), floor)
            if spent.min() >= floor * (1 - 1e-12):
                return -(self.discount**steps) @ self.utility(spent)
        return np.inf


def random_saver(seed):
    """Return a saver with any units, and often with a leak, a discount or no last period."""
    random = np.random.default_rng(seed)
    power = [0.5, 0.0, 0.3, -1.0, 0.9, 0.1, 0.7][seed % 7]
    repeat = power > 0 and random.random() < 0.3
    return Saver(
        power=power,
        periods=None if repeat else int(random.choice([1, 3, 12, 60] if power > 0 else [1, 3, 12])),
        retention=random.choice([1, 0.9, 0.5]),
        discount=0.8 if repeat else random.choice([1, 0.9]),
        capacity=10 ** random.uniform(-3, 4),
        floor=0.0 if power > 0 else 10 ** random.uniform(-14, -5),
        money=10 ** random.uniform(-3, 3),
    )
