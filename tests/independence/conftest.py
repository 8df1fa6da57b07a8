import contextlib
import signal
import threading
import time

import pytest


@pytest.fixture
def interrupted():
    """A block that gets Ctrl-C after some CPU time, and whose threads must all stop soon."""

    @contextlib.contextmanager
    def block():
        handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        threads, start = set(threading.enumerate()), time.process_time()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
        try:
            with pytest.raises(KeyboardInterrupt):
                yield
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            signal.signal(signal.SIGVTALRM, handler)
        # A pool does not wait for a thread that it was still starting when Ctrl-C came.
        while set(threading.enumerate()) - threads and time.process_time() - start < 3:
            time.sleep(0.01)
        assert time.process_time() - start < 3

    return block
