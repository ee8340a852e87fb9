"""Which fields say whose readings a message holds, and whether several devices share a node."""

import re
from collections import Counter
from functools import lru_cache
from typing import Any

_THING = "dev|device|sensor|node|station|host|meter|machine|client|asset|room|location|channel|tag"
_ID = re.compile(rf"(\.|.*({_THING})\.?)(id|name|eui|mac|serial|serialnumber|sn|addr|address)")
_KIND = re.compile(rf".*\.({_THING}|metric|measurement|key)|\.n")
# A field with more values than a byte has numbers the messages.
_MOST_VALUES, _MOST_FIELDS = 250, 10_000
_ROUNDS = 5


@lru_cache(4096)
def _plain(path: str) -> str:
    return re.sub("[-_ ]", "", path.lower())


def is_identity(path: str, value: Any) -> bool:
    """`"device_id": 7` and `"sensor": "attic"` are, but `"sensor": 7` may be a reading."""
    if type(value) is int:
        return bool(_ID.fullmatch(_plain(path)))
    if not isinstance(value, str):
        return False
    named = _KIND.fullmatch(_plain(path)) and not re.fullmatch(r"(?i)[-+\d.]+|on|off", value)
    return bool(named or _ID.fullmatch(_plain(path)))


class Devices:
    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], tuple[Counter[Any], Any, bool]] = {}

    def shared(self, node: str, path: str, value: Any) -> list[Any] | None:
        """The field's values, if with this one it shows that several devices give the node.

        An identity does once an earlier value comes back. Another text could be a state, so
        three values or more must take strict turns.
        """
        if not (isinstance(value, str) or (type(value) is int and is_identity(path, "a name"))):
            return None
        counts, last, in_turns = self._seen.get((node, path), (Counter(), None, True))
        if len(counts) > _MOST_VALUES or (not counts and len(self._seen) >= _MOST_FIELDS):
            return None
        counts[value] += 1
        fewest = min(counts.values())
        in_turns = in_turns and value != last and counts[value] <= fewest + 2
        self._seen[node, path] = counts, value, in_turns
        if is_identity(path, value):
            return list(counts) if value != last and counts[value] > 1 else None
        return list(counts) if in_turns and len(counts) > 2 and fewest >= _ROUNDS else None
