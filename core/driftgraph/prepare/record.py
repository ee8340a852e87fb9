"""The record of what was done to each variable, as data and in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

# A forecast that explains less of the variance than this is not worth a mention.
PERSISTENT = 0.05
NAMED_CYCLES = {3600: "an hourly", 86_400: "a daily", 604_800: "a weekly", 31_557_600: "a yearly"}


def cycle_name(period: float, step: float | None) -> str:
    """Words for a cycle of `period` rows, which are `step` seconds apart if that is known."""
    for seconds, name in NAMED_CYCLES.items():
        if step and abs(period * step / seconds - 1) < 0.02:
            return f"{name} cycle"
    return f"a cycle of {round(period, 1):g} rows"


def steps_taken(
    *,
    counter: bool = False,
    persistence: float = 0.0,
    cycles: tuple[float, ...] = (),
    spikes: int = 0,
    ranked: bool = False,
    step: float | None = None,
    held: int = 0,
    logged: bool = False,
    drivers: int = 0,
    shifts: int = 0,
    codes: Mapping[str, int] | None = None,
    levels: int = 0,
) -> dict[str, Any]:
    """One variable's record.

    `persistence` is the share of variance that its own past and trend explain. `held` counts
    the values that only repeated an earlier reading, and `drivers` the other variables whose past
    helped to forecast it. `codes` says how often each code for a missing value was set aside.
    `levels` counts the answers of an ordinal variable.
    """
    kind = "ordinal" if levels > 2 else "binary" if levels else "continuous"
    ranked = ranked and not levels
    cycle_names = [cycle_name(period, step) for period in cycles]
    words = (
        [f"{code} taken as missing" for code in codes or ()]
        + [f"taken as {kind}"] * bool(levels)
        + [f"{held} held value{'s' * (held != 1)} left out"] * bool(held)
        + ["differenced as a counter"] * counter
        + ["logarithm taken"] * logged
        + [f"{shifts} level shift{'s' * (shifts != 1)} removed"] * bool(shifts)
        + [f"{name} removed" for name in cycle_names]
        + ["persistence removed"] * int(persistence >= PERSISTENT)
        + [f"the past of {drivers} other{'s' * (drivers != 1)} allowed for"] * bool(drivers)
        + [f"{spikes} spike{'s' * (spikes != 1)} tamed"] * bool(spikes)
        + ["ranked"] * ranked
    )
    return {
        "type": kind,
        "codes": dict(codes or {}),
        "held": int(held),
        "counter": bool(counter),
        "logged": bool(logged),
        "shifts": int(shifts),
        "persistence": round(float(persistence), 3),
        "cycles": dict(zip(cycle_names, map(float, cycles), strict=True)),
        "drivers": int(drivers),
        "spikes": int(spikes),
        "ranked": bool(ranked),
        "words": ", ".join(words) or "used as given",
    }


class PreparationRecord(dict[str, dict[str, Any]]):
    """Each variable's `steps_taken`, by name. `remarks` are about the table as a whole."""

    remarks: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"summary": self.summary, "variables": dict(self), "remarks": list(self.remarks)}

    @property
    def summary(self) -> str:
        """One line, such as "12 counters were differenced; a daily cycle was removed"."""
        steps = list(self.values())
        counters = sum(each["counter"] for each in steps)
        cycles = Counter(name for each in steps for name in each["cycles"])
        codes = Counter(code for each in steps for code in each.get("codes", ()))
        kinds = Counter(each.get("type") for each in steps)
        counts = [
            (kinds["ordinal"], "ordinal answers were taken as cuts of a Gaussian in"),
            (kinds["binary"], "binary answers were taken as cuts of a Gaussian in"),
            *((count, f"{code} was taken as missing in") for code, count in codes.most_common(3)),
            (sum(each["held"] > 0 for each in steps), "held values were left out of"),
            (sum(each["logged"] for each in steps), "logarithms were taken of"),
            (sum(each["shifts"] > 0 for each in steps), "level shifts were removed from"),
            *((count, f"{name} was removed from") for name, count in cycles.most_common(3)),
            (
                sum(each["persistence"] >= PERSISTENT for each in steps),
                "persistence was removed from",
            ),
            (sum(each["drivers"] > 0 for each in steps), "the others' past was allowed for in"),
            (sum(each["spikes"] > 0 for each in steps), "spikes were tamed in"),
            (sum(each["ranked"] for each in steps), "ranks were used for"),
        ]
        were = "counter was" if counters == 1 else "counters were"
        parts = [f"{counters} {were} differenced"] * bool(counters)
        parts += [f"{words} {self._share(count)}" for count, words in counts if count]
        line = "; ".join([*parts, *self.remarks]) or "the values were used as given"
        return f"{line[0].upper()}{line[1:]}."

    def _share(self, count: int) -> str:
        return "every variable" if count == len(self) else f"{count} of {len(self)} variables"

    def __str__(self) -> str:
        return self.summary
