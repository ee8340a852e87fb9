"""Names, arguments and flags may be added, but none may go or move."""

from importlib import import_module

import pytest

from tests.release import surface_cases as cases
from tests.release.recordings import assert_holds, load

RECORDED = load("surface")
NAMES = [(module, name) for module, names in RECORDED["modules"].items() for name in names]


def assert_takes(function, before):
    if before is not None:
        now = cases.arguments(function)
        assert now["positional"][: len(before["positional"])] == before["positional"], function
        assert set(before["named"]) <= set(now["named"]), function
        assert set(before["open"]) <= set(now["open"]), function
        assert set(now["required"]) <= set(before["required"]), function


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_public_name_is_called_as_before(module, name):
    before, package = RECORDED["modules"][module][name], import_module(module)
    value = getattr(package, name)
    assert name in package.__all__
    assert_takes(value, before["arguments"])
    for member, arguments in before["members"].items():
        assert_takes(getattr(value, member), arguments)
    if before["bases"]:
        assert set(before["bases"]) <= set(cases.ancestors(value))
    if before["home"]:
        home, own_name = before["home"]
        assert getattr(import_module(home), own_name) is value


@pytest.mark.parametrize("command", RECORDED["commands"])
def test_a_command_keeps_its_flags(command):
    now, before = cases.commands()[command], RECORDED["commands"][command]
    assert len(now["arguments"]) >= len(before["arguments"])
    for flag, kind in before["flags"].items():
        assert_holds(now["flags"][flag], {k: v for k, v in kind.items() if v or k == "switch"})


def test_no_setting_is_gone():
    assert set(RECORDED["settings"]) <= set(cases.settings())
