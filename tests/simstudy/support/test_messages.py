from types import SimpleNamespace

from simstudy.support import messages


def test_the_time_left_leaves_out_the_wait_for_the_first_result(monkeypatch, capsys):
    clock = iter([0, 600, 620])
    monkeypatch.setattr(messages, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with messages.progress("Work", 100) as advance:
        advance(10)
        advance(30)
    assert capsys.readouterr().err.splitlines() == ["Work: 10%", "Work: 40%, about 40 s left"]
