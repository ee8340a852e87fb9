import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftgraph import InputError, TooLargeError
from driftgraph_app.http.bodies import parse_json

TRICKY_TEXT = st.text('[]{}"\\n')
DOCUMENTS = st.recursive(
    TRICKY_TEXT, lambda inner: st.lists(inner) | st.dictionaries(TRICKY_TEXT, inner), max_leaves=15
)


def depth(value):
    if isinstance(value, str):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


@given(DOCUMENTS)
def test_nesting_is_measured_exactly_whatever_the_strings_hold(document):
    body = json.dumps([document]).encode()
    assert parse_json(body, depth([document])) == [document]
    with pytest.raises(InputError, match="nested"):
        parse_json(body, depth(document))


def test_a_million_empty_lists_are_refused_unparsed():
    with pytest.raises(TooLargeError):
        parse_json(b"[" + b"[]," * 1_000_000 + b"[]]")
