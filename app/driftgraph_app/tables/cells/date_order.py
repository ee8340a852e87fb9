"""Which of the numbers in a date such as 24/03/01 is the day, and which century it is in."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.dates import MONTHS, Order, match_date, pattern_of
from driftgraph.parameters import brief

# What starts a date whose order can be in doubt. It suits both `re` and polars.
UNORDERED = r"^(?:[^\W\d]+\.?,? )?(\d\d?)[-/.](\d\d?|[^\W\d]{3,})[-/.](\d{4}|\d\d)"
FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_FLAGS = {"dmy": "--day-first", "mdy": "--month-first"}
# strptime's first year, by which two-digit years are parsed before their century is known.
_PIVOT = 1969


class Date(NamedTuple):
    numbers: tuple[int, int, int]
    # The orders that its spelling allows.
    orders: tuple[Order, ...]
    text: str
    place: str


def unordered_date(text: str, place: str) -> Date | None:
    match = re.match(UNORDERED, text)
    if match is None or not match_date(text):
        return None
    one, two, three = match.groups()
    orders: tuple[Order, ...] = ("dmy", "mdy") if two.isdigit() else ("dmy",)
    if len(one) == len(three):
        orders += ("ymd",)
    if len(orders) == 1:
        return None
    middle = int(two) if two.isdigit() else MONTHS.get(two.lower(), 0)
    return Date((int(one), middle, int(three)), orders, text, place)


class DateOrder:
    """The one reading that the dates' ranges, or else their spacing, leave. It outlasts a pass.

    `doubt` is the error to give if no later date settles it.
    """

    def __init__(self, day_first: bool | None) -> None:
        self._given: Order | None = None if day_first is None else "dmy" if day_first else "mdy"
        self._orders: list[Order] = [self._given] if self._given else ["dmy", "mdy", "ymd"]
        self._dates: dict[tuple[int, int, int], Date] = {}
        self._years: set[int] = set()
        self.order, self.first_year = self._orders[0], _PIVOT
        self.doubt = self.evidence = self.note = ""
        self.has_hours = False

    @property
    def is_open(self) -> bool:
        return len(self._orders) > 1

    @property
    def source(self) -> str:
        return _FLAGS[self._given] if self._given else self.evidence or "the other dates"

    def see(self, dates: Iterable[Date]) -> bool:
        """Returns whether the dates seen before must be read otherwise."""
        earlier, before = list(self._dates), self.order
        for found in dates:
            self._dates.setdefault(found.numbers, found)
            left = [o for o in self._orders if o in found.orders and _in_range(found.numbers, o)]
            # A date that fits no order is an error of its own line.
            if left and left != self._orders:
                if len(left) == 1:
                    self.evidence = f"{brief(found.text)} ({found.place})"
                self._orders = left
            if not self.is_open:
                break
        self._choose()
        if self.order == before:
            return False
        self._years.clear()
        return bool(earlier) and bool((_days(earlier, before) != _days(earlier, self.order)).any())

    def see_years(self, times: NDArray[Any]) -> bool:
        """Take in times with two-digit years. Returns whether earlier ones change their century."""
        years = np.unique(times[~np.isnat(times)].astype("M8[Y]")).astype(int) + 1970
        earlier, before = list(self._years), self.first_year
        self._years.update(years.tolist())
        if len(self._years) > len(earlier):
            self.first_year = _first_year(self._years)
        return any(_in_century(y, before) != _in_century(y, self.first_year) for y in earlier)

    @property
    def may_wrap(self) -> bool:
        """Whether two-digit years may stand for more than a century."""
        return len(self._years) == 100

    def in_century(self, times: NDArray[Any]) -> NDArray[Any]:
        months = times.astype("M8[M]")
        years = np.where(np.isnat(times), 0, months.view(np.int64)) // 12 + 1970
        return (months + 12 * (_in_century(years, self.first_year) - years)) + (times - months)

    def _choose(self) -> None:
        self.order, self.doubt = self._orders[0], ""
        self.note = f"Dates have the {FIRST[self.order]} first, as in {self.evidence}."
        if self.is_open or not self.evidence:
            self.note = ""
        if not (self.is_open and self._dates):
            return
        readings: dict[Order, NDArray[Any]] = {}
        for order in self._orders:
            days = _days(list(self._dates), order)
            if not any(np.array_equal(days, other) for other in readings.values()):
                readings[order] = days
        if len(readings) == 1:
            return
        faults = {order: _faults(days, self.has_hours) for order, days in readings.items()}
        left = [o for o in faults if not any(_beats(f, faults[o]) for f in faults.values())]
        spaced, example = len(left) == 1, next(iter(self._dates.values()))
        # Dates with points have the day first nearly everywhere.
        points = re.search(r"\d\.\w+\.\d", example.text) is not None
        if points and "dmy" in left and "mdy" in left:
            left.remove("mdy")
        if left[1:] and left[-1] == "ymd" and _is_unlikely(readings["ymd"], readings[left[0]]):
            left.pop()
        self.order = left[0]
        rival = left[1] if left[1:] else next(order for order in readings if order != self.order)
        k = int(np.argmax(readings[self.order] != readings[rival]))
        found = list(self._dates.values())[k]
        spelled = {order: f"{days[k].item():%d %B %Y}" for order, days in readings.items()}
        if left[1:]:
            self.doubt = (
                f"{found.place}: {brief(found.text)} could be "
                f"{' or '.join(spelled[order] for order in left)}, and no other date tells which. "
                f"Add {' or '.join(_remedy(order, found.text) for order in left)}"
            )
        else:
            reason = ", by the dates' spacing" if spaced else ""
            self.note = (
                f"{brief(found.text)} is {spelled[self.order]}{reason}; otherwise add "
                f"{_remedy(rival, found.text)}."
            )


def _remedy(order: Order, text: str) -> str:
    if order != "ymd":
        return _FLAGS[order]
    pattern = (pattern_of(text, order) or "").replace("%.f", ".%f").replace("%#z", "%z")
    return f"--time-format '{pattern}'"


def _in_range(numbers: tuple[int, int, int], order: Order) -> bool:
    """Not by the calendar, so that a slip such as 31/04/24 does not turn all dates round."""
    return 1 <= numbers[order.index("m")] <= 12 and 1 <= numbers[order.index("d")] <= 31


def _in_century(years: Any, first: int) -> Any:
    return (years - first) % 100 + first


def _first_year(years: Iterable[int]) -> int:
    """The start of the shortest span that holds them, at its latest with its middle in the past."""
    ends = np.unique([year % 100 for year in years])
    gaps = np.diff(ends, prepend=ends[-1] - 100)
    latest = date.today().year + 1 - (100 - int(gaps.max())) // 2
    return int(latest - (latest - ends[gaps.argmax()]) % 100)


def _days(numbers: list[tuple[int, int, int]], order: Order) -> NDArray[Any]:
    years, months, days = np.array(numbers).T[[order.index(part) for part in "ymd"]]
    years = np.where(years < 100, _in_century(years, _first_year(np.unique(years))), years)
    return (12 * (years - 1970) + months - 1).astype("M8[M]").astype("M8[D]") + days - 1


def _faults(days: NDArray[Any], has_hours: bool) -> NDArray[np.float64]:
    """How odd a series this is: by its gaps, its turns, and hours on days that lie far apart."""
    steps = np.diff(np.unique(days)).astype(float)
    if not len(steps):
        return np.zeros(3)
    ratios, rises = steps / np.median(steps), np.diff(days).astype(float) > 0
    turns = min(rises.sum(), (~rises).sum())
    return np.array(
        [np.log(ratios[ratios > 1.5]).sum(), 4 * turns, has_hours * np.log(steps).sum()]
    )


def _beats(one: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    return bool((2 * one + 3 < other).any() and not (2 * other + 3 < one).any())


def _is_unlikely(year_first: NDArray[Any], usual: NDArray[Any]) -> bool:
    """The rarer order gives way where it makes the data no shorter, and older or yet to come."""
    ahead = year_first.max() > np.datetime64(date.today()) + 1
    return bool(np.ptp(year_first) >= np.ptp(usual) and (ahead or year_first.min() < usual.min()))
