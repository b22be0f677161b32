import os

import pytest


def need(present, what):
    """Skips a test that lacks its tools, unless they are required."""
    if not present:
        (pytest.fail if os.environ.get("RELSTUDY_REQUIRE_PLATFORMS") else pytest.skip)(f"needs {what}")
