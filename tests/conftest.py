import os

from hypothesis import settings

# Seeded, so that a run can be repeated, and with no deadline, which a busy machine would miss.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ.pop("FORCE_COLOR", None)
