"""What was released keeps working: its names, a program written against it, and its stored studies."""

import enum
import inspect
import json
import re
import runpy

import pytest
from released import specimens
from support import ROOT

import jaxcens as jc
from jaxcens.cli import main
from jaxcens.studies.fingerprint import describe, digest, fingerprint

RELEASED = ROOT / "tests" / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())
"""For each name, its arguments as (name, whether it may be positional, whether it is optional)."""


def check_arguments(name, function, released):
    now = {p.name: p for p in inspect.signature(function).parameters.values() if p.name != "self"}
    optional = {k for k, p in now.items() if p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    positional = [argument for argument, may_be_positional, _ in released if may_be_positional]
    assert [k for k, p in now.items() if p.kind <= p.VAR_POSITIONAL][: len(positional)] == positional, name
    assert {argument for argument, *_ in released} <= now.keys(), name
    assert now.keys() - optional <= {argument for argument, _, was_optional in released if not was_optional}, name


def test_every_name_takes_the_arguments_that_it_took():
    for name, released in INTERFACE.items():
        if name.startswith("jaxcens "):
            continue
        first, _, member = name.partition(".")
        found = getattr(jc, first)
        if member:
            fields = {field for base in getattr(found, "__mro__", ()) for field in inspect.get_annotations(base)}
            assert member in fields or hasattr(found, member), name
            found = getattr(found, member, None)
        if released and not isinstance(found, enum.EnumType):  # whose arguments are Python's own
            check_arguments(name, found, released)


@pytest.mark.parametrize("command", ["fit", "compare", "study", "design", "plan accelerated", "plan demonstration"])
def test_every_flag_is_still_there(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    released = {name.split()[-1] for name in INTERFACE if name.startswith(f"jaxcens {command} ")}
    assert released and released <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


def test_every_json_key_is_still_there(capsys):
    facts = "n_failed n_censored columns family notes"
    for line, keys in {
        "fit generator-fans": f"{facts} coef sigma cov loglik names method params status message estimates intervals "
        "set_aside",
        "compare uchinomi-rainfall": f"{facts} fits influential verdict",
        "design --n 5 --m 2 --criterion A": "criteria exhaustive schemes values pareto",
    }.items():
        assert main([*line.split(), "--json"]) == 0
        assert set(keys.split()) <= json.loads(capsys.readouterr().out).keys()


def test_a_program_that_extends_the_base_classes_and_resumes_a_study(capsys):
    runpy.run_path(str(RELEASED / "program.py"))
    assert "still runs" in capsys.readouterr().out


def test_every_class_keeps_its_fingerprint():
    pinned = json.loads((RELEASED / "fingerprints.json").read_text())
    assert {name: fingerprint(study) for name, study in specimens.studies().items()} == pinned


def test_every_released_spelling_of_a_model_keeps_its_description():
    def logsf(time, scale):
        return -time / scale

    class Own(jc.ShapeFamily):
        shapes = (jc.Block("k", positive=True),)

        def logsf(self, y, location, sigma, k):
            return -k * (y - location) / sigma

    logsf.__qualname__ = "logsf"
    for spelling, pinned in json.loads((RELEASED / "descriptions.json").read_text()).items():
        found = describe(eval(spelling, {"jc": jc, "logsf": logsf, "Own": Own}))
        assert (found, digest(found)) == (pinned["description"], pinned["hash"]), spelling


def test_every_public_name_is_pinned():
    added = {"LogPearson3", "Note", "Threshold", "HypothesisTest", "Overturn"}
    added |= {"Difference", "Hazard", "Outlasts", "Ratio", "RemainingLife", "RestrictedMean"}
    added |= {"Conclusions", "Verdict", "Warranty", "warranty"}
    assert set(jc.__all__) == {name for name in INTERFACE if name.isidentifier() and name != "plots"} | added
