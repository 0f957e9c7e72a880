"""Calls written against a released version keep working.

stored/signatures.txt holds what `python tests/test_released_names.py` printed for the releases.
Lines are only ever added to it.
"""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest

import gista

PINS = Path(__file__).parent / "stored" / "signatures.txt"
POSITIONAL = "POSITIONAL_OR_KEYWORD"
# Their second argument has scikit-learn's name. tests/temporal shows that it still takes times.
TIMES_AS_Y = ("GraphicalVAR.fit", "GraphicalVAR.score")


def describe(thing):
    """Each parameter's name, kind and default; None for what is not called."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception | dict)):
        return None
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(thing).parameters.values()
    ]


def public_names(owner=gista, prefix=""):
    names = dir(owner) if owner is gista else getattr(owner, "__all__", None) or dir(owner)
    for name in (name for name in names if not name.startswith("_")):
        thing = getattr(owner, name, None)  # some fields exist only on an instance
        if inspect.isclass(owner) and callable(thing):
            if not (getattr(thing, "__module__", None) or "").startswith("gista"):
                continue
        elif inspect.isclass(owner) and hasattr(BaseException, name):
            continue
        yield prefix + name, describe(thing)
        if inspect.ismodule(thing) or inspect.isclass(thing):
            yield from public_names(thing, f"{prefix}{name}.")


def released():
    return [json.loads(line) for line in PINS.read_text().splitlines()]


@pytest.mark.parametrize(("name", "then"), released(), ids=[name for name, _ in released()])
def test_a_released_name_takes_the_calls_it_took(name, then):
    now = describe(reduce(getattr, name.split("."), gista))
    if then is None:
        return
    # A default that changes what is shown, and never what is returned.
    then = [[*one[:2], "'auto'"] if one[0] == "progress" else one for one in then]
    if name in TIMES_AS_Y:
        then = [["y", *one[1:]] if one[:2] == ["times", POSITIONAL] else one for one in then]
        assert ["times", "KEYWORD_ONLY", "None"] in now
    positional = [one for one in then if one[1] == POSITIONAL]
    assert now[: len(positional)] == positional
    assert [one for one in then if one not in now] == []
    added = [one for one in now if one not in then]
    assert [one for one in added if one[2] is None and not one[1].startswith("VAR_")] == []


if __name__ == "__main__":
    for line in public_names():
        print(json.dumps(line))
