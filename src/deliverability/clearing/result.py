"""What `clear` returns."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from ..common import same
from ..market import Case, Schedule


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Schedule):
    """A cleared market. Quantities are in MW, prices per MW or MWh, and welfare per hour.

    status: "optimal", or why the run stopped at a schedule that is only proven deliverable:
        "within_gap", "time_limit" or "numerical_trouble".
    welfare: the value of accepted reserve less all costs, constant terms included.
    welfare_bound: a proven upper bound on this method's optimal welfare.
    dispatch, reserve, accepted, links: the schedule; see `Schedule`.
    bids, offers: the case's reserve demand and offers, with the MW `accepted` of each row.
    atc: for boxes, the box: the `capacity` for each service `from` a supplier `to` a buyer.
    shares: for affine, the MW from each `supplier`, or along each `link`, per MW called.
    patterns: for exact, the requirements that are on in the activation behind each binding cut.
    energy_prices: by node. reserve_prices: by node and service, for `supplier` and `buyer`.
    elements: each directed element's `capacity` split into `energy`, `reserve` and `unused`,
        with its `shadow_price`, its `cap_price` and the income that it earns.
    income: congestion income from `energy` and from `reserve`.
    rules: for each of your rules, its `slack` and its `price`. variables: the values of your own.
    stats: seconds, simplex iterations, rounds, and network rows in the model and generated.
    notes: what was done to the data, and why a table is None.

    >>> result = dv.clear(dv.example("triangle"))
    >>> result.status, round(result.welfare)
    ('optimal', 60)
    """

    case: Case
    method: str
    status: str
    welfare: float = np.nan  # the default hides the property of a Schedule
    welfare_bound: float
    dispatch: pd.Series
    reserve: pd.DataFrame
    accepted: pd.DataFrame
    links: pd.Series
    bids: pd.DataFrame
    elements: pd.DataFrame
    offers: pd.DataFrame | None = None
    atc: pd.DataFrame | None = None
    shares: pd.DataFrame | None = None
    patterns: pd.DataFrame | None = None
    energy_prices: pd.Series | None = None
    reserve_prices: pd.DataFrame | None = None
    income: pd.Series | None = None
    rules: pd.DataFrame | None = None
    variables: pd.Series | None = None
    stats: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def shadow_prices(self) -> pd.Series | None:
        """Welfare per MW more of each directed element's capacity.

        >>> prices = dv.clear(dv.example("triangle")).shadow_prices
        >>> prices[prices > 1e-9].round().to_dict()
        {'A-B forward': 3.0, 'A-B backward': 3.0}
        """
        return self.elements.get("shadow_price")

    @property
    def rule_prices(self) -> pd.Series | None:
        """The welfare that each rule's last unit costs. It is 0 where the rule does not bind.

        For `a == b` it is the welfare lost as b rises by one, which may be negative.

        >>> def little_at_a(m):
        ...     return {"A is small": m.accepted.loc["A", "up"] <= 20}
        >>> dv.clear(dv.example("triangle"), rules=little_at_a).rule_prices.round().to_dict()
        {'A is small': 1.0}
        """
        return None if self.rules is None else self.rules.get("price")

    def parts(self) -> dict[str, Any]:
        """The result's fields, by name.

        >>> dv.clear(dv.example("triangle")).parts()["status"]
        'optimal'
        """
        return {part.name: getattr(self, part.name) for part in fields(self)}

    __eq__ = same

    def _summary(self) -> dict[str, str]:
        bought, wanted = self.bids["accepted"].sum(), self.bids["quantity"].sum()
        lines = {"method": self.method, "status": self.status, "welfare": f"{self.welfare:,.2f}"}
        if self.status != "optimal":
            lines["welfare bound"] = f"{self.welfare_bound:,.2f}"
        lines["energy"] = f"{self.dispatch.sum():,.1f} MW"
        lines["reserve"] = f"{bought:,.1f} of {wanted:,.1f} MW"
        if self.shadow_prices is not None:
            lines["binding elements"] = str((self.shadow_prices > 1e-9).sum())
        if self.rules is not None:
            binding = (self.rules["slack"] < 1e-6).sum()
            lines["rules"] = f"{len(self.rules)}, of which {binding} bind"
        return lines | {f"note {i}": note for i, note in enumerate(self.notes, 1)}

    def __repr__(self) -> str:
        return "\n".join(f"{name:<17}{text}" for name, text in self._summary().items())
