"""Every public docstring stands alone, and its examples run and print what they show."""

import doctest
import inspect
import re

import pytest

import gista

pytest.importorskip("sklearn")
pytest.importorskip("matplotlib")

ENTRY = re.compile(r"^([\w*][\w*, ]*?)(?: : .*)?\n {4}\S", re.MULTILINE)
REFERRAL = re.compile(r"\bas\s+(?:in|for)\s+`+(?:gista\.)?([\w.]+)`", re.IGNORECASE)


def public_callables():
    for module in gista, gista.datasets, gista.inference, gista.plot, gista.theory:
        for name in dir(module) if module is gista else module.__all__:
            if not name.startswith("_") and callable(thing := getattr(module, name)):
                yield f"{module.__name__}.{name}", thing


def own_members(owner):
    for name, member in inspect.getmembers(owner) if inspect.isclass(owner) else ():
        module = getattr(getattr(member, "fget", member), "__module__", None) or ""
        if not name.startswith("_") and module.startswith("gista"):
            yield member


PUBLIC = dict(public_callables())
SHORT_NAMES = {name.rpartition(".")[2] for name in PUBLIC}
TAKE_PARAMETERS = [
    name
    for name, thing in PUBLIC.items()
    if inspect.isfunction(thing) or hasattr(thing, "fit") or thing is gista.ISTA
]


def docstrings(name):
    things = PUBLIC[name], *own_members(PUBLIC[name])
    return [inspect.cleandoc(thing.__doc__ or "") for thing in things]


def referrals(text):
    return [name for name in REFERRAL.findall(text) if SHORT_NAMES & set(name.split("."))]


def described(text):
    """The names in the Parameters section that have an indented description."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", text, re.M | re.S)
    entries = ENTRY.findall(section[1] if section else "")
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def test_the_checks_tell_good_text_from_bad():
    assert referrals("tol\n    As in\n    `solve`. The problem, as for `gista.certify`.") == [
        "solve",
        "certify",
    ]
    assert not referrals("As in R's glasso. The same shape as `alpha`.")
    text = "Parameters\n----------\na, b : int\n    Two.\nc : int\n\nReturns\n-------\nd\n    No.\n"
    assert described(text) == {"a", "b"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(None, False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for text in docstrings(name):
        runner.run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0), out=report.append)
    pyplot.close("all")
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example(name):
    assert re.search(r"^Examples\n-+\n(?:.*\n)*?>>> ", docstrings(name)[0], re.M)


@pytest.mark.parametrize("name", PUBLIC)
def test_no_description_is_left_to_another_callable(name):
    assert referrals("\n".join(docstrings(name))) == []


@pytest.mark.parametrize("name", TAKE_PARAMETERS)
def test_every_parameter_is_described(name):
    assert described(docstrings(name)[0]) == set(inspect.signature(PUBLIC[name]).parameters)
