"""`make bench`: the main speed benchmarks in turn, each in a process of its own."""

import os
import subprocess
import sys

for name in ("service", "imports", "simulator"):
    print(f"\n== {name} ==", flush=True)
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=one_thread, check=True)
