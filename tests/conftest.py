import gc
import os

import hypothesis

import jaxcens as jc

# Two devices on any machine, so that sharding is always exercised, and no cache outside the checkout.
os.environ.setdefault("JAXCENS_CACHE", "")
# Compiling takes most of the time here. The library's own options still apply to its tuned path.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("MPLBACKEND", "Agg")
jc.configure(devices=2)

gc.set_threshold(200_000)  # JAX keeps so many objects alive that full collections slow tracing down

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")
