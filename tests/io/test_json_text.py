import json
import tracemalloc

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from coneopf.io.json_text import json_text, read_json, write_json

ARRAYS = arrays(float, array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3))
VALUES = st.recursive(
    st.none() | st.floats() | st.text() | ARRAYS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(st.text(), VALUES, max_size=3))
def test_a_file_holds_what_the_standard_encoder_gives(tmp_path_factory, document):
    path = tmp_path_factory.getbasetemp() / "document.json"
    write_json(path, document)
    assert json.loads(path.read_bytes()) == json.loads(json_text(document))


def test_a_large_array_is_neither_written_nor_read_whole(tmp_path):
    values, path = np.random.default_rng(0).random((500, 200)), tmp_path / "large.json"
    tracemalloc.start()
    write_json(path, {"head": {"results": 1}, "results": {"gen.pg": values}})
    head = read_json(path, before="results")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert head == {"head": {"results": 1}}
    assert peak < path.stat().st_size / 4


def test_a_file_in_another_layout_is_read_whole(tmp_path):
    (tmp_path / "one.json").write_text('{"head": 1, "results": 2}')
    assert read_json(tmp_path / "one.json", before="results") == {"head": 1, "results": 2}
