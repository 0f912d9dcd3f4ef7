"""Run a command and print its seconds and peak memory.

A child's peak memory starts at its parent's, so this small script stands between the benchmark and the command.
"""

import json
import resource
import subprocess
import sys
import time


def peak_bytes(who: int) -> int:
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


if __name__ == "__main__":
    start = time.perf_counter()
    status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
    print(json.dumps({"seconds": time.perf_counter() - start, "bytes": peak_bytes(resource.RUSAGE_CHILDREN)}))
    sys.exit(status)
