"""Words that stand for numbers: yes and no, the answers on a survey's scales, and states."""

import math
import re

# Commas part a scale's points, and bars the words of one. A word has one number on all scales.
_SCALES = (
    "never, rarely|seldom|almost never, sometimes|occasionally, often|fairly often|frequently,"
    "always",
    "poor, fair, good, very good, excellent",
    "not at all, a little|a little bit|slightly|several days, moderately|somewhat|more than half "
    "the days, quite a bit|very|nearly every day, extremely|very much",
    "not important|not at all important, slightly important, moderately important|somewhat "
    "important, very important, extremely important",
)
_OPPOSITES = (
    *(("agree", "disagree"), ("satisfied", "dissatisfied"), ("likely", "unlikely")),
    *(("comfortable", "uncomfortable"), ("easy", "difficult")),
)
_DEGREES = {"": 1, "somewhat": 0.5, "slightly": 0.5, "moderately": 1, "very": 2}
_DEGREES |= dict.fromkeys(("strongly", "extremely", "completely", "totally"), 2)
_NO_ANSWER = "don't know|don’t know|do not know|not sure|not applicable|no answer|no opinion"

BOOLEANS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_UNANSWERED = dict.fromkeys(
    [*_NO_ANSWER.split("|"), "prefer not to say", "prefer not to answer"], math.nan
)
_POINTS = {
    word.strip(): float(number)
    for scale in _SCALES
    for number, words in enumerate(scale.split(","), 1)
    for word in words.split("|")
} | {"neutral": 3.0, "undecided": 3.0, "very often": 4.5, "almost always": 4.5}
_POINTS |= {f"neither {a} {word} {b}": 3.0 for a, b in _OPPOSITES for word in ("nor", "or")}
_POINTS |= {
    words.strip(): 3.0 + sign * size
    for sides in _OPPOSITES
    for side, sign in zip(sides, (1, -1), strict=True)
    for degree, size in _DEGREES.items()
    for words in (f"{degree} {side}", f"{side} {degree}")
}
_ANSWERS = BOOLEANS | _POINTS | _UNANSWERED
_NUMBERED = re.compile(r"\(?(\d\d?)\)? ?[-–=.:]? ?(\D+)|(\D+?) ?\((\d\d?)\)")

# By themselves these are no answers, but a reading's quality or the weather.
VAGUE = {"neutral", "good", "fair", "poor", *_UNANSWERED}
# Among a long table's values. In a column of their own, they name groups of rows.
STATES = {"on": 1.0, "off": 0.0, "open": 1.0, "closed": 0.0, "home": 1.0, "not_home": 0.0}


def answer(lower: str) -> float | None:
    """Its number on a scale from 1 to 5, or the one that it states, as "4 - Agree" does."""
    if lower not in _ANSWERS and (match := _NUMBERED.fullmatch(lower)):
        number, words = match.group(1, 2) if match[1] else match.group(4, 3)
        return math.nan if words in _UNANSWERED else float(number) if words in _POINTS else None
    return _ANSWERS.get(lower)


def is_on_a_scale(lower: str) -> bool:
    """Whether the number is ours, and not the file's."""
    return lower in _POINTS
