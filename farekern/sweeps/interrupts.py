"""Remember Ctrl-C. Its exception is lost if it lands in a finaliser or in a callback from C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = False


def _remember(*_: object) -> None:
    global _pressed
    _pressed = True
    raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def stop_if_interrupted() -> None:
    if _pressed and _in_main_thread():
        raise KeyboardInterrupt from None


@contextmanager
def remembering_interrupts() -> Iterator[None]:
    """Make `stop_if_interrupted` work. A caller's own handler is left in place."""
    global _pressed
    if not _in_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _remember)
    try:
        yield
    except Exception:  # a library may have made another error of it
        stop_if_interrupted()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed = False
