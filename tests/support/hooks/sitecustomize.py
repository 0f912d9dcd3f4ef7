"""Loaded into the processes of a system test by PYTHONPATH, to stop them at moments too short to hit from outside.

In the folder that RATEFIELD_TEST_HOOKS names, a trainer lists the points that it passes in `passed`, and halts at the
one named in `halt_at`, leaving its process id in `halted`. On SIGUSR2 a process describes its sockets in `no_delay`.
"""

import json
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

FOLDER = Path(os.environ["RATEFIELD_TEST_HOOKS"])


def tell(name, value):
    (FOLDER / "draft").write_text(json.dumps(value))
    (FOLDER / "draft").rename(FOLDER / name)


def watch_trainer():
    halt_at = (FOLDER / "halt_at").read_text() if (FOLDER / "halt_at").exists() else None
    passed = []

    def reach(point):
        if point not in passed:
            passed.append(point)
            tell("passed", passed)
        if point == halt_at:
            tell("halted", os.getpid())
            threading.Event().wait()

    def write_report(text, write=sys.stdout.write):
        if text.startswith('{"stage"'):
            reach(json.loads(text)["stage"])
        return write(text)

    def watch_files(event, arguments):
        if event in ("open", "shutil.rmtree") and ".tmp-" in str(arguments[0]):
            if event == "shutil.rmtree":  # the staging folder goes once the version's own is in place
                reach("files in place")
            elif str(arguments[0]).endswith("item_ids.npy"):
                reach("files half written")

    os.nice = lambda _: 0  # or the tests that run beside this one would starve it
    reach("starting")
    sys.stdout.write = write_report
    sys.addaudithook(watch_files)


def describe_sockets(*_):
    no_delay = {}
    for descriptor in range(3, 256):
        with suppress(OSError), socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as copy:
            option = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)  # fails on all but TCP sockets
            no_delay[copy.getpeername()[1]] = option
    tell("no_delay", no_delay)


signal.signal(signal.SIGUSR2, describe_sockets)
if "app.training.trainer" in sys.orig_argv:
    watch_trainer()
