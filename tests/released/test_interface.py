"""Programs and files made with release 0.1.0 keep working. Additions are allowed.

``interface-0.1.0.json`` was recorded from that release by introspection. Never edit it.
"""

import ast
import inspect
import json
from operator import attrgetter
from pathlib import Path

import click
import pytest

import lmisyn
from lmisyn.synthesis.cli import main

RELEASED = json.loads(Path(__file__).with_name("interface-0.1.0.json").read_text())
SAMPLES = Path(__file__).parents[1] / "samples"
Parameter = inspect.Parameter


def public(name):
    return attrgetter(name)(lmisyn)


def assert_takes(function, released):
    """Each entry of ``released`` is ``[keyword ]name[=default]``."""
    parameters = dict(inspect.signature(function).parameters)
    parameters.pop("self", None)
    places = list(parameters)
    for place, entry in enumerate(released):
        name, has_default, default = entry.removeprefix("keyword ").partition("=")
        now = parameters.pop(name)
        if entry.startswith("keyword "):
            assert now.kind in (Parameter.KEYWORD_ONLY, Parameter.POSITIONAL_OR_KEYWORD), name
        else:
            assert (now.kind, places.index(name)) == (Parameter.POSITIONAL_OR_KEYWORD, place), name
        if has_default:
            assert now.default == ast.literal_eval(default), name
    for name, added in parameters.items():
        variadic = added.kind in (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL)
        assert variadic or added.default is not Parameter.empty, f"{name} is new and required"


def assert_holds(now, released, place):
    """``now`` has all that ``released`` has. Its mappings may have gained keys."""
    now = now.tolist() if hasattr(now, "tolist") else now
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(released, list):
        assert len(now) == len(released), place
        for index, value in enumerate(released):
            assert_holds(now[index], value, f"{place}[{index}]")
    else:
        assert now == (pytest.approx(released) if isinstance(released, float) else released), place


def test_every_name_is_still_offered():
    for name in RELEASED["names"]:
        module, _, last = name.rpartition(".")
        home = public(module) if module else lmisyn
        assert hasattr(home, last), name
        assert last in getattr(home, "__all__", dir(home)), name
    assert issubclass(lmisyn.InputError, ValueError)
    assert set(lmisyn.Status) >= {"certified", "verified", "infeasible", "not_found", "refuted"}
    assert set(lmisyn.catalogue.plants()) >= set(RELEASED["catalogue"])


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_arguments_keep_their_kind_place_and_default(name):
    assert_takes(public(name), RELEASED["calls"][name])


@pytest.mark.parametrize("name", RELEASED["keywords"])
def test_keywords_that_were_collected_are_still_taken(name):
    inspect.signature(public(name)).bind_partial(**dict.fromkeys(RELEASED["keywords"][name]))


def refusal(method, option):
    with pytest.raises(lmisyn.InputError) as caught:
        lmisyn.tune("no such plant", method=method, **{option: 3})
    return str(caught.value)


@pytest.mark.parametrize("method", RELEASED["tune options"])
def test_each_tuning_method_keeps_its_options(method):
    parameters = inspect.signature(lmisyn.tune).parameters
    for entry in RELEASED["tune options"][method]:
        option, _, default = entry.partition("=")
        assert "has no option" not in refusal(method, option)
        # None stands for the method's own default. The objective has become iae on purpose.
        expected = "iae" if option == "objective" else ast.literal_eval(default)
        assert option not in parameters or parameters[option].default in (None, expected), option
    assert "has no option" in refusal(method, "kp" if method == "lmi" else "max_control")


@pytest.mark.parametrize("name", RELEASED["members"])
def test_classes_keep_their_members(name):
    owner = public(name)
    declared = {field for base in owner.__mro__ for field in inspect.get_annotations(base)}
    assert {*dir(owner), *declared} >= set(RELEASED["members"][name])


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands_keep_their_arguments_and_flags(name):
    offered = set()
    for parameter in main.get_command(click.Context(main), name).params:
        if isinstance(parameter, click.Argument):
            offered.add(f"argument {parameter.nargs}")
            continue
        for option in parameter.opts + parameter.secondary_opts:
            offered.add(f"{option} flag" if parameter.is_flag else option)
            offered.update([f"{option} repeated"] * parameter.multiple)
        assert not parameter.required, parameter.name
    assert offered >= set(RELEASED["commands"][name])


@pytest.mark.parametrize("name", RELEASED["samples"])
def test_samples_open_whole_with_their_attributes(name):
    released, result = RELEASED["samples"][name], lmisyn.load(SAMPLES / name)
    assert (type(result).__name__, result.status) == (released["class"], released["status"])
    assert result.to_dict() == json.loads((SAMPLES / name).read_text())
    for attribute, value in released["values"].items():
        assert_holds(attrgetter(attribute)(result), value, attribute)
    for attribute in released["others"]:
        assert attrgetter(attribute)(result) is not None, attribute
    for method, arguments in released["methods"].items():
        assert_takes(attrgetter(method)(result), arguments)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("0.1.0/*.json")), ids=lambda path: path.stem)
def test_files_with_other_options_and_statuses_open_whole(path):
    assert lmisyn.load(path).to_dict() == json.loads(path.read_text())
