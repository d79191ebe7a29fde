import os

from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("MPLBACKEND", "agg")

# The default profile is seeded, and does not shrink. HYPOTHESIS_PROFILE=explore draws many new examples instead.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", derandomize=True, max_examples=14, phases=[Phase.generate], **_COMMON)
settings.register_profile("explore", max_examples=600, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))
