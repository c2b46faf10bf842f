import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from seisdask.io.segy import text

WORDS = st.lists(st.tuples(st.sampled_from([" ", " ", "  ", "="]), st.integers(1, 160)), max_size=12)


@pytest.mark.parametrize("header", [text.new_text([]), text.new_text(["THE CLIENT'S"] * 38)], ids=["blank", "full"])
@given(st.lists(WORDS, min_size=1, max_size=3))
@example([[(" ", 61), (" ", 5)]])  # A word ends where its card does.
@example([[(" ", 76), ("=", 5)]])  # A cut falls in a setting's name.
def test_steps_read_back_as_written_wherever_their_lines_break(header, words):
    steps = ["seisdask 1 bin" + "".join(gap + "a" * length for gap, length in each) + " end" for each in words]
    head = text.with_lines(header + bytes(400), [line for step in steps for line in text.wrapped(step)])
    assert text.unwrapped(text.recorded_history(head)) == steps
