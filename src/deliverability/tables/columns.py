"""The kinds of table, and the columns of each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .units import ANGLE, ANY, CURVATURE, HOURLY, POWER, PRICE, REACTANCE, SHARE, Measure

PRODUCT = "reserve"  # the product of a table that names none


@dataclass(frozen=True)
class Kind:
    """The columns of a kind of table.

    labels, numbers: the required columns, with what each number measures.
    optional_labels, optional_numbers: the other columns. One with no default stays absent.
    index: the column that names the rows.
    titles: what else a file or a sheet of this kind is called.
    """

    name: str
    labels: tuple[str, ...] = ()
    numbers: dict[str, Measure] = field(default_factory=dict)
    optional_labels: tuple[str, ...] = ()
    optional_numbers: dict[str, Measure] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)
    index: str | None = None
    titles: tuple[str, ...] = ()

    @cached_property
    def required(self) -> tuple[str, ...]:
        return (*self.labels, *self.numbers)

    @cached_property
    def in_a_file(self) -> tuple[str, ...]:
        """What a file must hold. It has no index, so its nodes need a column."""
        return ("node", *self.required) if self.index == "node" else self.required

    @cached_property
    def measures(self) -> dict[str, Measure]:
        return self.numbers | self.optional_numbers

    @cached_property
    def known(self) -> tuple[str, ...]:
        index = [self.index] if self.index else []
        return (*index, *self.required, *self.optional_numbers, *self.optional_labels)


_ENDS = ("from", "to")
_SERVICE = {"direction": "up", "product": PRODUCT}
_ALL = [
    Kind(
        "generators",
        labels=("node",),
        numbers={"cost": PRICE, "p_max": POWER},
        optional_numbers={
            "p_min": POWER,
            "cost_fixed": HOURLY,
            "cost_quadratic": CURVATURE,
            "sells_reserve": ANY,
        },
        defaults={"p_min": 0.0},
        index="name",
        titles=("gen", "generation", "generatingunits", "units", "plants", "powerplants"),
    ),
    Kind(
        "cost_segments",
        labels=("generator",),
        numbers={"start": POWER, "cost": PRICE},
        titles=("segments", "costcurves"),
    ),
    Kind("load", numbers={"load": POWER}, index="node", titles=("demand", "energydemand")),
    Kind(
        "reserve_demand",
        labels=("node",),
        numbers={"quantity": POWER, "value": PRICE},
        optional_labels=("direction", "product"),
        defaults=_SERVICE,
        titles=("demand", "bids", "reservebids", "reserverequirements", "requirements"),
    ),
    Kind(
        "reserve_offers",
        labels=("generator",),
        numbers={"quantity": POWER, "cost": PRICE},
        optional_labels=("direction", "product"),
        defaults=_SERVICE,
        titles=("offers", "reservesupply"),
    ),
    Kind("borders", labels=_ENDS),
    Kind("atc", labels=_ENDS, numbers={"capacity": POWER}, titles=("ntc",)),
    Kind(
        "nodes",
        optional_labels=("fused_to",),
        optional_numbers={"x": ANY, "y": ANY},
        index="node",
        titles=("bus", "buses"),
    ),
    Kind(
        "branches",
        labels=_ENDS,
        numbers={"x": REACTANCE, "rating": POWER},
        optional_numbers={"shift": ANGLE, "circuits": ANY, "emergency_rating": POWER},
        defaults={"shift": 0.0},
        index="name",
        titles=("branch", "lines", "aclines"),
    ),
    Kind(
        "links",
        labels=_ENDS,
        numbers={"p_min": POWER, "p_max": POWER},
        optional_numbers={"cost": PRICE},
        defaults={"cost": 0.0},
        index="name",
        titles=("hvdc", "hvdclinks", "dclinks", "dclines"),
    ),
    Kind("zones", labels=("zone",), index="node"),
    Kind("shift_keys", numbers={"weight": ANY}, index="node", titles=("gsk",)),
    Kind(
        "activations",
        labels=("pattern", "node"),
        numbers={"fraction": SHARE},
        optional_labels=("direction", "product"),
        defaults={"direction": "up"},
        titles=("patterns",),
    ),
]
KINDS = {kind.name: kind for kind in _ALL}
