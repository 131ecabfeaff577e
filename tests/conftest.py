import gc
import os
import signal

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# The workers already fill the cores, and the usual threshold has them go through the libraries' objects again
# and again.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)

# A shell ignores Ctrl-C in its background jobs, and the tests of interrupts would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
