import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_raises():
    """A shell starts its background jobs with Ctrl-C ignored, and the tests that send one would never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
