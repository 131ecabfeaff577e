import signal

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# A shell ignores Ctrl-C in its background jobs, and the tests of interrupts would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
