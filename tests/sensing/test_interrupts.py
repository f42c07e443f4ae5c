"""Ctrl-C as a request to finish."""

import signal
import threading

import pytest

from csc_im.support import interrupts


def test_only_a_later_signal_raises(monkeypatch):
    monkeypatch.setattr(interrupts, "monotonic", iter([10.0, 10.001, 11.0]).__next__)
    with interrupts.first_interrupt_sets(event := threading.Event()):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert event.is_set()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_programs_own_handler_is_kept():
    heard = []
    before = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    try:
        with interrupts.first_interrupt_sets(event := threading.Event()):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (heard, event.is_set()) == ([signal.SIGINT], False)
