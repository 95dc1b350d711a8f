"""Settings that make the suite quicker, and change no result."""

import gc
import os

# Each core has a worker of its own, which BLAS's idle threads would only get in the way of.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# As the command does. Algebra makes many objects and few cycles, and SymPy's caches are large.
gc.set_threshold(100_000)
