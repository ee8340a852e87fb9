"""The declarations of the options, and the places that are made from them."""

import json
import subprocess
import sys

import numpy as np
import pytest

from driftgraph import ParameterError, online, options
from driftgraph.options import AUTO, BOOLEAN, Number, Option
from driftgraph_app.fitting.models import MODEL_NAMES, build_estimator

SWITCH = Option("switch", ("ggm", "tgl"), "A switch.", (*BOOLEAN, AUTO), prominent=True)
SPAN = Option("span", ("ggm",), "A span.", (AUTO,), Number(2, whole=True), prominent=True)
KINDS = Option("kinds", ("ggm",), "Some kinds.", list_of=("edge", "level"), prominent=True)


@pytest.mark.parametrize("model", [*online.MODELS, *MODEL_NAMES])
def test_the_constructors_agree_with_the_declarations(model):
    estimator = online.MODELS[model]() if model in online.MODELS else build_estimator(model, {})
    estimator.check_params()
    declared = [option.name for option in options.options_of([model])]
    assert sorted(declared) == sorted(estimator.get_params().keys() - set(options.PYTHON_ONLY))


@pytest.mark.parametrize("family", [options.ONLINE, options.GAUSSIAN, options.ISING])
def test_a_name_means_one_thing_in_a_family(family):
    names = [option.name for option in options.options_of(family)]
    assert len(names) == len(set(names))


@pytest.mark.parametrize(
    ("option", "good", "bad"),
    [
        (SWITCH, {"True": True, "false": False, "auto": AUTO}, [1, "yes", None, np.ones(2)]),
        (SPAN, {"50": 50, "auto": AUTO}, [1, 2.5, True, "50", None]),
        (KINDS, {"edge": ("edge",), "edge, level": ("edge", "level"), "[]": ()}, ["edge", ["x"]]),
    ],
)
def test_unions_and_lists(monkeypatch, option, good, bad):
    monkeypatch.setattr(options, "OPTIONS", [option])
    for text, value in good.items():
        assert repr(option.check(options.parse_option(["ggm"], option.name, text))) == repr(value)
    for value in bad:
        with pytest.raises(ParameterError, match=f"{option.name} must be"):
            option.check(value)


def test_the_word_none_is_a_choice_where_there_is_one():
    assert options.parse_option(options.BATCH, "weights", "none") == "none"
    assert options.parse_option(options.BATCH, "transform", "none") is None


def test_an_option_given_twice_must_agree():
    params = {"transform": "log_return"}
    options.add_prominent(options.BATCH, params, {"transform": "log-return"})
    with pytest.raises(ParameterError, match="disagree"):
        options.add_prominent(options.BATCH, params, {"transform": "diff"})


DECLARE_AND_LOOK = f"""
import json, sys
from driftgraph.options import OPTIONS, Number, Option
OPTIONS += {[SWITCH, SPAN, KINDS]!r}

import typer
from driftgraph_app import cli
seen = {{"slow": sorted({{"numba", "sklearn", "polars"}} & set(sys.modules))}}
for name, command in typer.main.get_command(cli.app).commands.items():
    seen[name] = [flag for parameter in command.params for flag in parameter.opts]

echo = typer.Typer()
@echo.command()
@cli.arguments.with_shared_flags(["ggm"])
def keep(read, params):
    seen["given"] = params
echo(["--kinds", "edge,level", "--switch", "false", "--param", "alpha=1e-2"], standalone_mode=False)

from driftgraph_app.jobs.api.schemas import JobForm, JobRequest
from driftgraph_app.streams.api.schemas import StreamPatch, NewStream
from driftgraph_app.web import assets
for body in (JobRequest, NewStream, StreamPatch):
    seen[body.__name__] = body.model_json_schema()["properties"]["params"]["properties"]
seen |= {{"form": list(JobForm.model_fields), "page": assets.load("jobs/options.js").body.decode()}}
print(json.dumps(seen))
""".replace("high=inf", "high=float('inf')")


def test_a_declaration_reaches_the_commands_the_schemas_and_the_page():
    seen = json.loads(subprocess.check_output([sys.executable, "-c", DECLARE_AND_LOOK]))
    assert seen["slow"] == []
    assert {"--transform", "--switch", "--span", "--kinds"} <= {*seen["track"]} & {*seen["send"]}
    assert "--switch" in seen["fit"] and "--span" not in seen["fit"]
    assert seen["given"] == {"alpha": 0.01, "switch": False, "kinds": ["edge", "level"]}
    assert seen["JobRequest"]["switch"]["anyOf"][0]["enum"] == [True, False, AUTO]
    assert seen["NewStream"] == seen["StreamPatch"]
    word, number = seen["NewStream"]["span"]["anyOf"]
    assert (word["enum"], number["type"], number["minimum"]) == ([AUTO], "integer", 2)
    assert seen["NewStream"]["kinds"]["anyOf"][0]["items"] == {"enum": ["edge", "level"]}
    assert "switch" in seen["form"] and "span" not in seen["form"]
    assert '"name": "switch"' in seen["page"] and '"span"' not in seen["page"]
