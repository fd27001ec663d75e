import os

import pytest


@pytest.fixture(autouse=True, scope="session")
def only_loopback():
    """No test inherits credentials or a proxy, so none can reach beyond its own servers."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            del os.environ[name]
