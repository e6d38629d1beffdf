"""What a fix asks of the control room and of the trading desk."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any


@dataclass(frozen=True)
class Change:
    """One machine's or gate's new setpoint over one stretch of time.

    Attributes
    ----------
    object : str
        The unit, pump or gate; or a plant that was told more than its machines can give.
    start, end : datetime
        The stretch, in local time with its offset.
    before, after : float
        The old plan's mean setpoint, and the new setpoint, which is the same throughout. Both in `unit`.
    unit : str
        "MW" or "m3/s".
    water : float
        The Mm3 more that the object releases in that time.
    energy : float
        The MWh more that it sells.
    revenue : float or None
        What that energy earns, in the prices' currency. None with no price.
    message : str
        The change as a planner would say it.
    product : str or None
        For a change in the reserve that a machine holds, its product.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> change = cs.replan(cs.example("flood")).changes[0]
    >>> change.unit, change.after > change.before
    ('MW', True)
    """

    object: str
    start: datetime
    end: datetime
    before: float
    after: float
    unit: str
    water: float
    energy: float
    revenue: float | None
    message: str
    product: str | None = None

    def as_json(self) -> dict[str, Any]:
        """Give the change as the command prints it with --json.

        Returns
        -------
        dict
            Plain values under the attributes' names, with times in ISO 8601.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> cs.replan(cs.example("flood")).changes[0].as_json()["unit"]
        'MW'
        """
        return vars(self) | {"start": self.start.isoformat(), "end": self.end.isoformat()}

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Trade:
    """A sale or a purchase over one or more periods.

    Attributes
    ----------
    start, end : datetime
        The periods, in local time with its offset.
    power : float
        The MW to sell (+) or to buy (-).
    energy : float
        The same in MWh.
    price : float
        The sale or buy price, in currency/MWh.
    revenue : float
        What it earns. A purchase is negative.
    message : str
        The trade as a planner would say it.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> sold = cs.example("two-plants").updated({"market": {"position": "planned", "buy_price": 70}})
    >>> trip = cs.what_if(sold, "Plant1 out from 14:00 for 1h")
    >>> print(cs.replan(trip, locked="Plant2").trades[0])
    2026-01-05 14:00 to 15:00: buy 74 MW at 70.00 (74 MWh, 5,180)
    """

    start: datetime
    end: datetime
    power: float
    energy: float
    price: float
    revenue: float
    message: str

    def as_json(self) -> dict[str, Any]:
        """Give the trade as the command prints it with --json.

        Returns
        -------
        dict
            Plain values under the attributes' names, with times in ISO 8601.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> sold = cs.example("two-plants").updated({"market": {"position": "planned", "buy_price": 70}})
        >>> cs.replan(cs.what_if(sold, "Plant1 out for 1h"), locked="Plant2").trades[0].as_json()["power"]
        -74.0
        """
        return vars(self) | {"start": self.start.isoformat(), "end": self.end.isoformat()}

    def __str__(self) -> str:
        return self.message
