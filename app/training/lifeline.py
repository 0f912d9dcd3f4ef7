"""Keeps a child process from outliving its parent, however that ends."""

import os
import sys
import threading


def end_with_parent() -> None:
    """End this process as soon as its standard input, a pipe from the parent, closes."""

    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
