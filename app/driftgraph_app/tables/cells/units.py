"""Numbers with a unit in the cell, such as 54.9 °C."""

import re
from collections import Counter
from collections.abc import Sequence, Set
from typing import Any

from driftgraph.data.durations import SECONDS, read_duration
from driftgraph.parameters import brief
from driftgraph_app.tables.cells.numbers import is_number
from driftgraph_app.tables.raw import BadCell, Column, as_list, is_series, text_of

KNOWN = (
    r".{0,3}°.?|\w{1,4}/\w{1,4}|[kmµcMG]?(?:m|g|s|V|A|W|Wh|Pa|Hz|bar)|hPa|rpm|psi|ppm|ppb|min|sec"
)

_QUANTITY = re.compile(
    r"([-+−]?[\d.,' ]{0,40}\d)(\s?)"
    r"((?:(?:deg|°|%) ?)?(?:[^\W\d_]|[°℃℉‰])[^\s\d,;]{0,11}\d?)"
)
_COMPOUND = re.compile(r"\d+ ?[a-z]+,? ?\d")
_PREFIXES = dict(zip("nµμumchkKMGT", (-9, -6, -6, -6, -3, -2, 2, 3, 3, 6, 9, 12), strict=True))
_BASES = "m g s V A W Wh VA Pa Hz bar J N l L Ω B b B/s b/s bit bps bit/s"
# Each unit as a multiple of the base unit of its quantity.
_MULTIPLES: dict[str, tuple[str, float]] = {
    **{p + b: (b, 10.0**power) for b in _BASES.split() for p, power in _PREFIXES.items()},
    **{f"{p}i{b}": (b, 1024**k) for b in ("B", "B/s") for k, p in enumerate("KMGT", 1)},
    **{base: (base, 1) for base in _BASES.split()},
}
_MOST_UNITS, _FEWEST_MIXED, _MOST_WORDS = 5, 10, 3


def is_quantity(text: str) -> bool:
    return bool(_QUANTITY.fullmatch(text.strip()))


def column_unit(cells: Sequence[Any], missing: Set[str]) -> str | None:
    """The commonest unit, if the cells are measurements rather than codes such as 12B."""
    found, words = [], 0
    for text in dict.fromkeys(map(text_of, cells)):
        if text.lower() in missing or is_number(text):
            continue
        if (match := _QUANTITY.fullmatch(text)) and is_number(match[1]):
            found.append((match[3], bool(match[2]) or not match[1].isdigit()))
        elif _compound_seconds(text):
            found.append(("s", True))
        elif (words := words + 1) > _MOST_WORDS:
            return None
    # As among plain numbers, a stray word is an error of its own, and not the column's end.
    if len(found) < _FEWEST_MIXED * words:
        return None
    units = Counter(unit for unit, _ in found)
    if not units or len(units) > (_MOST_UNITS if len(found) >= _FEWEST_MIXED else 1):
        return None
    spelled_out = any(plain for _, plain in found)
    known = all(re.fullmatch(KNOWN, unit) and unit != "A" for unit in units)
    return units.most_common(1)[0][0] if spelled_out or known else None


def without_unit(column: Column, unit: str, missing: Set[str]) -> tuple[Column, dict[int, float]]:
    """The cells' numbers, still as text, and the factor for each row that is in another unit."""
    rows: Sequence[int] = range(len(column))
    if is_series(column):
        others = column = column.str.strip_chars()
        bare = column.str.strip_suffix(unit).str.strip_chars()
        rows = ((bare == column) | bare.str.contains(r"\pL|\D$")).arg_true().to_list()
        others = others.gather(rows).to_list()
    else:
        others = list(map(text_of, as_list(column)))
        bare = [text if text.lower() in missing else text.removesuffix(unit) for text in others]
    numbers, factors = {}, {}
    for row, text in zip(rows, others, strict=True):
        number = text.removesuffix(unit).rstrip()
        if unit in SECONDS and (seconds := _compound_seconds(text)):
            numbers[row], factors[row] = "1", seconds / SECONDS[unit]
            continue
        if text.lower() in missing or text == "0" or (number != text and number[-1:].isdigit()):
            continue
        if (match := _QUANTITY.fullmatch(text)) and (factor := _factor(match[3], unit)):
            numbers[row], factors[row] = match[1], factor
        elif any(map(str.isdigit, text)):
            raise BadCell(
                f"{brief(text)} is not in {unit}, the unit of the other cells. Write them all in "
                f"one unit, or --drop the column",
                row,
            )
    if numbers:
        bare = [numbers.get(row, cell) for row, cell in enumerate(as_list(bare))]
    return bare, factors


def _compound_seconds(text: str) -> float | None:
    """Of a duration in several units, such as 1m 30s."""
    duration = _COMPOUND.match(text) and read_duration(text)
    return duration.seconds if duration else None


def _factor(unit: str, wanted: str) -> float | None:
    if unit in SECONDS and wanted in SECONDS:
        return SECONDS[unit] / SECONDS[wanted]
    one, other = _MULTIPLES.get(unit), _MULTIPLES.get(wanted)
    return one[1] / other[1] if one and other and one[0] == other[0] else None
