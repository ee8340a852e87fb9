"""Whether a column's 1.018 is a thousand and eighteen, judged by the whole numbers beside it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_SIGN_AND_CURRENCY = "+-−()$€£¥₹ "
_ONE_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_FEWEST_TELLING = 3
# Between 1.018 and 1018, the middle on a scale of ratios is at this multiple of the first.
_HALFWAY, _CLOSE = 1000**0.5, 300


class Thousands(NamedTuple):
    """`marked` has a separator of thousands, as `whole` suggests or, if `sure`, shows."""

    marked: str
    whole: str
    sure: bool


def find_thousands(texts: Iterable[str]) -> Thousands | None:
    marked: dict[float, str] = {}
    wholes: dict[float, str] = {}
    for text in texts:
        digits = text.strip(_SIGN_AND_CURRENCY)
        if _ONE_MARK.fullmatch(digits):
            marked[float(digits.replace(",", "."))] = text
        elif "." in digits or "," in digits:
            return None
        # Even among fractions, a zero and a code such as -999 are often written bare.
        elif digits.isdecimal() and digits.strip("0") and digits.strip("9"):
            wholes[float(digits)] = text
    if not (marked and wholes):
        return None
    least, largest = min(marked), max(wholes)
    if largest >= 1000 * least:
        return None
    # A program that writes 1.020 for a fraction would write 987.000 too.
    padded = any(round(1000 * number) % 10 == 0 for number in marked)
    sure = len(wholes) >= _FEWEST_TELLING and (padded or largest > _CLOSE * least)
    if sure or largest > _HALFWAY * least:
        return Thousands(marked[least], wholes[largest], sure)
    return None
