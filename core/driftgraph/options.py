"""The estimators' options, each declared once.

The checks, the command line, the HTTP schemas and the page all read `OPTIONS`, so this module
imports nothing slow. Defaults belong to the constructors.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftgraph.errors import ParameterError
from driftgraph.parameters import brief, check_bool, check_choice, check_int, check_number


@dataclass(frozen=True)
class Number:
    low: float
    high: float = math.inf
    low_open: bool = False
    high_open: bool = False
    whole: bool = False

    def check(self, name: str, value: object) -> float:
        if self.whole:
            return check_int(name, value, self.low, self.high)
        return check_number(
            name, value, self.low, self.high, low_open=self.low_open, high_open=self.high_open
        )


@dataclass(frozen=True)
class Option:
    """A value is any of `choices`, a `number`, a list of `list_of` or `numbers`, or a `matrix`."""

    name: str
    models: tuple[str, ...]
    help: str
    choices: Collection[Any] = ()  # as a dict, with the page's words for each
    number: Number | None = None
    list_of: tuple[str, ...] = ()
    numbers: int = 0  # the most numbers in a list, which may also be a lone one
    matrix: bool = False  # the estimator checks its shape and entries
    text: bool = False  # any one word, such as a name
    texts: bool = False  # a list of any words
    several: bool = False  # a list of such a `number`, to choose from
    by_name: bool = False  # a dict, with one of `choices` for each of some variables
    prominent: bool = False  # it has a flag and a form field, and is not only a NAME=VALUE

    def check(self, value: Any) -> Any:
        """`value` as a plain Python one, or a ParameterError."""
        value = bool(value) if isinstance(value, np.bool_) else value
        for choice in self.choices:
            if isinstance(value, type(choice)) and value == choice:
                return choice
        if self.list_of and isinstance(value, list | tuple):
            return tuple(check_choice(f"each of {self.name}", x, self.list_of) for x in value)
        if self.numbers and not isinstance(value, str):
            given = value if isinstance(value, list | tuple) else [value]
            if len(given) <= self.numbers:
                return tuple(check_number(f"each of {self.name}", x) for x in given)
        listed = isinstance(value, list | tuple) or np.ndim(value) == 1 if self.several else False
        if listed and self.number and len(value):
            return tuple(self.number.check(f"each of {self.name}", x) for x in value)
        if self.by_name and isinstance(value, Mapping):
            what = f"each of {self.name}"
            return {str(k): check_choice(what, x, tuple(self.choices)) for k, x in value.items()}
        if self.text and isinstance(value, str):
            return value
        if self.texts and isinstance(value, list | tuple):
            return tuple(map(str, value))
        if self.matrix and not isinstance(value, str):
            return value
        if self.number and not (self.choices and isinstance(value, str)):
            return self.number.check(self.name, value)
        raise ParameterError(f"{self.name} must be {self.wanted}, not {brief(value)}")

    @property
    def wanted(self) -> str:
        """The kinds of value, in words."""
        kinds = ["a number"] * bool(self.number) + ["a matrix"] * self.matrix
        kinds += [f"a list of up to {self.numbers} numbers"] * bool(self.numbers)
        kinds += ["a list of words"] * self.texts + ["a dict by name"] * self.by_name
        kinds += ["a name"] * self.text
        if self.list_of:
            kinds.append(f"a list of {', '.join(map(repr, self.list_of))}")
        words = [str(c).lower() if isinstance(c, bool) else repr(c) for c in self.choices]
        return " or ".join(kinds + (words if len(words) < 3 else [f"one of {', '.join(words)}"]))


ONLINE = ("ggm", "sem", "sbm")
GAUSSIAN = ("glasso", "latent", "tgl", "ltgl", "cvn")
ISING = ("ising",)
CHANGES = ("changes",)
BATCH = GAUSSIAN + ISING + CHANGES
_OVER_TIME, _LTGL, _CVN = ("tgl", "ltgl"), ("ltgl",), ("cvn",)
COMPARE = ("compare",)
_TESTED = (*ONLINE, *GAUSSIAN, *COMPARE)

AUTO, DETECT = "auto", "detect"
MAX_MEMORY = 10**9
MAX_ONLINE_LAGS, MAX_BATCH_LAGS = 5, 50
MAX_CODES = 16
MAX_MODES, MAX_CONTEXT = 12, 10
MAX_RESAMPLES = 10_000
BOOLEAN = (True, False)
TRANSFORMS = (None, "log", "diff", "log_return", "clr")
PENALTIES = ("l1", "laplacian", "group", "max", "node")
SOLVERS = (AUTO, "admm", "fbs")
LINE_SEARCHES = ("spectral", "gamma", "gamma_lambda")
ALERT_KINDS = ("edge", "relation", "level", "variance", "stuck", "silent")
SHAPES = ("grid", "chain", "full", "none")
# Only a caller who holds the estimator can use these.
PYTHON_ONLY = ("callback", "warm_start")

_TRANSFORM_WORDS = (
    "None",
    "Logarithm",
    "Difference from the row before",
    "Log return (for prices)",
    "Centred log ratio (for shares)",
)
_STRENGTH = Number(0, 1e100)
_STEPS = Number(0, 100_000, whole=True)
_SBM_WEIGHT = Number(1e-50, 1e50)

# A name is declared again only for models that take other values.
# fmt: off
OPTIONS = [
    Option("transform", _TESTED + CHANGES,
           "log, diff, log_return (prices) or clr (shares).",
           dict(zip(TRANSFORMS, _TRANSFORM_WORDS, strict=True)), prominent=True),
    Option("types", GAUSSIAN + COMPARE,
           "ordinal, binary or continuous: for all variables, or as NAME=TYPE,NAME=TYPE.",
           {AUTO: "Judge by the data", "ordinal": "Ordered answers", "binary": "Yes or no",
            "continuous": "Amounts"}, by_name=True, prominent=True),
    Option("rows", GAUSSIAN + ISING + COMPARE,
           "Whether the rows are a series in time, or independent.",
           {AUTO: "Judge by the data", "series": "A series in time",
            "independent": "Independent, such as patients"}, prominent=True),
    Option("standardize", ONLINE + GAUSSIAN, "Whether to ignore the variables' units.", BOOLEAN),
    Option("prepare", _TESTED, "Whether to take out persistence, cycles and spikes, and test the "
           "edges; false gives the paper's estimator.", (AUTO, *BOOLEAN)),
    Option("fdr", _TESTED + CHANGES, "The share of reported edges that may be false.",
           number=Number(0, 1, low_open=True)),
    Option("missing_codes", _TESTED + CHANGES, "Numbers that stand for a missing value; detect "
           "finds those such as -999, as auto does if prepared.", (AUTO, DETECT, None),
           numbers=MAX_CODES),

    Option("alpha", ("ggm", "sem"), "The penalty on edges.", (AUTO,), Number(0)),
    Option("memory", ONLINE, "The rows behind the graph.", (AUTO,), Number(1, MAX_MEMORY)),
    Option("nonnegative", ("sem",), "Whether to forbid negative weights.", BOOLEAN),
    Option("ridge", ("sbm",), "Larger spreads the weight over more edges.", number=_SBM_WEIGHT),
    Option("barrier", ("sbm",), "Keeps every node connected.", number=_SBM_WEIGHT),
    Option("forgetting", ONLINE, "The covariance remembers about 1 / (1 - forgetting) samples.",
           number=Number(0, 1)),
    Option("predict_steps", ONLINE, "Steps on the predicted objective.", number=_STEPS),
    Option("correct_steps", ONLINE, "Steps on the true objective.", number=_STEPS),
    Option("method", ONLINE, "What a step is.", ("coordinate", "gradient")),
    Option("step_size", ONLINE, "Of a gradient step; none backtracks.",
           (None,), Number(0, low_open=True)),
    Option("new_nodes", ONLINE, "What an unknown name in a sample does.", ("error", "add")),
    Option("expire_after", ONLINE, "Samples of silence after which a node is removed.",
           (None,), Number(100, 2**52, whole=True)),
    Option("lags", ONLINE, "How far back to look for directed edges, in samples.",
           number=Number(0, MAX_ONLINE_LAGS, whole=True)),
    Option("center", ONLINE, "Whether to subtract the moving mean.", BOOLEAN),
    Option("false_alarm_interval", ONLINE, "Samples between false alarms; none for no alerts.",
           (None,), Number(100, 1e30)),
    Option("alert_kinds", ONLINE, "What raises an alert.", ("all",), list_of=ALERT_KINDS),
    Option("mode", ONLINE, "The variable that names the operating mode. Each of its values has its "
           "own baseline and graph.", (None,), text=True),
    Option("context", ONLINE, "Variables that explain the others and never alert; * matches any "
           "text.", (None,), texts=True),

    Option("alpha", GAUSSIAN, "The penalty on edges.", (AUTO,), _STRENGTH, several=True),
    Option("tau", ("latent", "ltgl"), "The penalty on hidden factors.", (AUTO,), _STRENGTH,
           several=True),
    Option("rank", ("latent", "ltgl"), "The number of hidden factors.", (AUTO,),
           Number(0, 10_000, whole=True)),
    Option("beta", _OVER_TIME + _CVN, "The penalty on changes of edges.", (AUTO,), _STRENGTH,
           several=True),
    Option("eta", _LTGL, "The penalty on changes of hidden factors.", (AUTO,), _STRENGTH,
           several=True),
    Option("psi", _OVER_TIME, "The kind of change in edges.", (*PENALTIES, AUTO)),
    Option("phi", _LTGL, "The kind of change in hidden factors.", (*PENALTIES, AUTO)),
    Option("spacing", _OVER_TIME, "even ignores the gaps between labels.", (AUTO, "even")),
    Option("order", _OVER_TIME + _CVN, "Labels in words, first to last.", (None,), texts=True),
    Option("weights", _CVN, "How closely each two groups are tied.", SHAPES, matrix=True),
    Option("lags", GAUSSIAN, "How far back to look for directed edges, in rows.",
           number=Number(0, MAX_BATCH_LAGS, whole=True)),
    Option("edge_penalties", GAUSSIAN, 'Multipliers of alpha: 0 keeps an edge, "inf" forbids it.',
           (None,), matrix=True),
    Option("lambda1", _CVN, "alpha, times a group's mean size.", (None,), _STRENGTH, several=True),
    Option("lambda2", _CVN, "beta, times a group's mean size.", (None,), _STRENGTH, several=True),
    Option("gamma1", _CVN, "lambda1, per possible edge.", (None,), _STRENGTH, several=True),
    Option("gamma2", _CVN, "lambda2, per possible difference.", (None,), _STRENGTH, several=True),
    Option("center", GAUSSIAN, "Which mean to subtract.",
           (AUTO, "group", "pooled", "none", *BOOLEAN)),
    Option("solver", GAUSSIAN, "ADMM, or forward-backward splitting.", SOLVERS),
    Option("line_search", GAUSSIAN, "How fbs finds its step.", LINE_SEARCHES),
    Option("tol", GAUSSIAN, "The solver's tolerance.", number=Number(0, 1, low_open=True)),
    Option("max_iter", GAUSSIAN, "When the solver gives up.", number=Number(1, 10**9, whole=True)),
    Option("criterion", GAUSSIAN, "What chooses penalties.", (AUTO, "ebic", "bic", "aic", "cv")),
    Option("refit", GAUSSIAN, "Whether candidates are scored without shrinkage.", BOOLEAN),
    Option("cv_splits", GAUSSIAN, "Splits in cross-validation.", number=Number(1, 100, whole=True)),
    Option("cv_trials", GAUSSIAN, "Candidates cross-validated.", number=Number(4, 500, whole=True)),
    Option("random_state", GAUSSIAN, "The search's seed.", number=Number(0, 2**32 - 1, whole=True)),

    Option("alpha", ISING, "The penalty on couplings.", (AUTO,), Number(0, 1e9)),
    Option("tau", ISING, "The penalty on patterns.", (AUTO,), Number(0, 1e9)),
    Option("width", ISING, "The kernel's half-width, in samples.", (AUTO,), Number(1e-3, 1e9)),
    Option("types", ISING, "Its variables are always binary.", (AUTO, "binary")),
    Option("kernel", ISING, "How nearby samples are weighted.", ("epanechnikov", "box")),
    Option("prepare", ISING, "Whether to allow for persistence and test the edges; false gives "
           "the paper's estimator.", (AUTO, *BOOLEAN)),
    Option("fdr", ISING, "The share of reported edges that may be false.",
           number=Number(0, 1, low_open=True)),
    Option("tol", ISING, "The solver's tolerance.",
           number=Number(0, 1, low_open=True, high_open=True)),
    Option("max_iter", ISING, "When the solver gives up.", number=Number(1, 10**7, whole=True)),
]
# fmt: on


def options_of(models: Collection[str]) -> list[Option]:
    """The options that any of `models` has."""
    return [option for option in OPTIONS if any(model in option.models for model in models)]


def check_options(family: Collection[str], params: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of those `params` that are declared for ONLINE, GAUSSIAN or ISING."""
    check_bool("warm_start", params.get("warm_start", False))
    if params.get("callback") is not None and not callable(params["callback"]):
        raise ParameterError(f"callback must be a function, not {brief(params['callback'])}")
    return {o.name: o.check(params[o.name]) for o in options_of(family) if o.name in params}


def parse_option(models: Collection[str], name: str, text: str) -> Any:
    """The value, still unchecked, that text from a command line or a form stands for."""
    declared = [option for option in options_of(models) if option.name == name]
    word = text.replace("-", "_")
    if any(word in option.choices for option in declared):
        return word
    constants = {"none": None, "true": True, "false": False}
    if text.lower() in constants:
        return constants[text.lower()]
    if any(option.text for option in declared):
        return text
    for parse in (json.loads, float):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    if any(option.by_name for option in declared) and "=" in text:
        pairs = (item.rpartition("=") for item in text.split(","))
        return {key.strip(): kind.strip() for key, _, kind in pairs}
    if any(option.numbers or option.several for option in declared) and "," in text:
        return [parse_option(models, name, item) for item in text.split(",")]
    if any(option.list_of or option.texts for option in declared):
        return [item.strip() for item in text.split(",")]
    return text


def add_prominent(
    models: Collection[str], params: dict[str, Any], texts: Mapping[str, Any]
) -> None:
    """Add to `params` the options that were given, in `texts`, by a flag or field of their own."""
    for option in options_of(models):
        if option.prominent and (text := texts.get(option.name)):
            value = parse_option(models, option.name, text)
            if params.setdefault(option.name, value) != value:
                raise ParameterError(
                    f"{option.name} is given twice, and the two disagree; give one"
                )
