"""A wholesaler's three products: which order-up-to thresholds give the stock-out rates wanted?

Once a week each product is ordered up to its threshold, and arrives after its lead time.
Customers come at random for a random weight, and if the stock is short they wait for the rest.
A product's stock-out rate is the share of its deliveries that find someone waiting.
The fill rate is the share of all customers who get their whole purchase at once.

    simroot calibrate inventory.py
    simroot calibrate inventory.py --set substitution=0.5
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import simroot


class Product(NamedTuple):
    customers_per_day: float
    mean_purchase: float  # kg
    lead_time: float  # days
    second_choice: str


PRODUCTS = {
    "coffee": Product(customers_per_day=3.0, mean_purchase=20.0, lead_time=2, second_choice="tea"),
    "tea": Product(customers_per_day=1.5, mean_purchase=4.0, lead_time=3, second_choice="cocoa"),
    "cocoa": Product(customers_per_day=1.0, mean_purchase=0.6, lead_time=4, second_choice="tea"),
}
REVIEW_PERIOD = 7  # days
WARM_UP = 14  # days that are not counted, because the shelves start empty


@dataclass
class Shelf:
    stock: float = 0.0  # below zero while customers are waiting
    on_order: float = 0.0
    ran_out: list[bool] = field(default_factory=list)  # one for each delivery
    filled: list[bool] = field(default_factory=list)  # one for each customer


def customers(
    env: simpy.Environment,
    rng: np.random.Generator,
    product: Product,
    shelf: Shelf,
    other_shelf: Shelf,
    substitution: float,
) -> ProcessGenerator:
    """The customers who come for one product."""
    while True:
        yield env.timeout(rng.exponential(1 / product.customers_per_day))
        # Everyone draws both numbers, so that the same customers come whatever the thresholds.
        purchase = rng.exponential(product.mean_purchase)
        would_switch = rng.random() < substitution
        source = other_shelf if would_switch and shelf.stock <= 0 < other_shelf.stock else shelf
        source.stock -= purchase
        if env.now >= WARM_UP:
            source.filled.append(source.stock >= 0)


def reviews(
    env: simpy.Environment, product: Product, shelf: Shelf, threshold: float
) -> ProcessGenerator:
    """Each review orders enough to bring the stock, with what is on order, up to the threshold."""
    while True:
        order = threshold - shelf.stock - shelf.on_order
        env.process(delivery(env, product, shelf, order))
        yield env.timeout(REVIEW_PERIOD)


def delivery(
    env: simpy.Environment, product: Product, shelf: Shelf, order: float
) -> ProcessGenerator:
    """One order, from the review to the shelf."""
    shelf.on_order += order
    yield env.timeout(product.lead_time)
    if env.now >= WARM_UP:
        shelf.ran_out.append(shelf.stock < 0)
    shelf.on_order -= order
    shelf.stock += order


@simroot.model(
    params={
        "threshold": {
            "coffee": simroot.Param(500, low=0),
            "tea": simroot.Param(50, low=0),
            "cocoa": simroot.Param(5, low=0),
        }
    },
    targets={"stockout.coffee": 0.02, "stockout.tea": 0.05, "stockout.cocoa": 0.10},
)
def inventory(
    env: simpy.Environment,
    streams: Mapping[str, np.random.Generator],
    threshold: dict[str, float],
    substitution: float = 0.0,
    weeks: int = 52,
) -> dict:
    """One year. `substitution` is the share of customers who would take their second choice."""
    shelves = {name: Shelf() for name in PRODUCTS}
    for name, product in PRODUCTS.items():
        shelf, other_shelf = shelves[name], shelves[product.second_choice]
        env.process(customers(env, streams[name], product, shelf, other_shelf, substitution))
        env.process(reviews(env, product, shelf, threshold[name]))
    env.run(until=WARM_UP + 7 * weeks)
    return {
        "stockout": {name: float(np.mean(shelf.ran_out)) for name, shelf in shelves.items()},
        "fill_rate": float(np.mean([it for shelf in shelves.values() for it in shelf.filled])),
    }
