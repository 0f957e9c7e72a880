"""Each thread collects its own warnings, and leaves the process's settings as they were."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from gista._runtime.collecting import collect_warnings


def test_overlapping_threads_each_get_their_own_and_later_warnings_are_shown():
    first, second = collect_warnings(), collect_warnings()
    with warnings.catch_warnings(record=True, action="default") as shown:
        filters = list(warnings.filters)
        with ThreadPoolExecutor(1) as other:
            mine = first.__enter__()
            theirs = other.submit(second.__enter__).result()
            warnings.warn("mine", stacklevel=1)
            other.submit(warnings.warn, "theirs").result()
            first.__exit__(None, None, None)  # the first in is not the last out
            warnings.warn("between", stacklevel=1)
            other.submit(warnings.warn, "theirs").result()
            other.submit(second.__exit__, None, None, None).result()
        warnings.warn("after", stacklevel=1)
        assert warnings.filters == filters
    assert mine == ["mine"]
    assert theirs == ["theirs", "theirs"]
    assert [str(warning.message) for warning in shown] == ["between", "after"]


def test_the_innermost_block_collects_whatever_the_users_filters():
    with warnings.catch_warnings(action="error"):
        with collect_warnings() as outer:
            with collect_warnings() as inner:
                warnings.warn("inner", stacklevel=1)
            warnings.warn("outer", stacklevel=1)
        with pytest.raises(UserWarning, match="after"):
            warnings.warn("after", stacklevel=1)
    assert (inner, outer) == (["inner"], ["outer"])


def test_an_error_ends_the_collecting():
    with pytest.raises(LookupError), collect_warnings():
        raise LookupError
    with pytest.warns(UserWarning, match="after"):
        warnings.warn("after", stacklevel=1)
