import contextlib
import signal
import threading
import time

import pytest


@pytest.fixture
def interrupted():
    """A block that gets Ctrl-C after a moment, and must stop soon and leave no thread behind."""

    @contextlib.contextmanager
    def block():
        timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        threads, start = threading.active_count(), time.process_time()
        timer.start()
        try:
            with pytest.raises(KeyboardInterrupt):
                yield
        finally:
            timer.cancel()
            timer.join()
            signal.signal(signal.SIGINT, handler)
        assert time.process_time() - start < 3
        assert threading.active_count() == threads

    return block
