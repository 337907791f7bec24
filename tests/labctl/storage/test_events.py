from hypothesis import given
from hypothesis import strategies as st

from labctl.storage import events


def test_a_line_torn_anywhere_spoils_no_other(tmp_path):
    first, torn, last = (events.encode({"message": text}) for text in ("first", "törn", "last"))
    for kept in range(len(torn) - 1):
        (tmp_path / "events.jsonl").write_bytes(first + torn[:kept])
        events.append(tmp_path, last)
        assert [event["message"] for event in events.read(tmp_path)] == ["first", "last"]


@given(text=st.text() | st.just("undecodable \udcb5"))
def test_any_text_stays_one_event(tmp_path_factory, text):
    directory = tmp_path_factory.mktemp("events")
    events.append(directory, events.encode({"message": text, "error": OSError("gone")}))
    [event] = events.read(directory)
    assert (event["message"], event["error"]) == (text, "gone")
