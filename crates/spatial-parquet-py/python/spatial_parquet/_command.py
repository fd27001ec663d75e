"""The `spq` command."""

import os
import signal
import sys

from . import _native
from ._paths import BUNDLED


def main() -> int:
    # Python's handler would only run once the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ.setdefault("SPQ_VIEWER", str(BUNDLED / "viewer"))
    return _native.command(["spq", *sys.argv[1:]])
