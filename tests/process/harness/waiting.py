"""Waiting for a condition, which tests do in place of sleeping."""

import time
from collections.abc import Callable
from typing import TypeVar

# Far more than anything needs: only a broken program, never a busy machine, should use it up.
PATIENCE_SECONDS = 60.0

T = TypeVar("T")


def wait_until(condition: Callable[[], T | None], what: str, seconds: float = PATIENCE_SECONDS) -> T:
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds:g} s in vain until {what}")
        time.sleep(0.02)
    return result
