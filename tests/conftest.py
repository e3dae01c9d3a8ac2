import os

import pytest
from hypothesis import HealthCheck, settings

# Seeded, and with no deadline, since a first call may compile.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _no_options_from_the_environment():
    """A developer's own ALPHAPURSE_ALPHA would change every command under test."""
    kept = ("ALPHAPURSE_TEST_", "ALPHAPURSE_SOAK_", "ALPHAPURSE_CACHE", "ALPHAPURSE_MAVEN_URL")
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("ALPHAPURSE_") and not name.startswith(kept):
                patch.delenv(name)
        yield


@pytest.fixture
def own_rules(monkeypatch):
    """Forgets the rules that a test defines."""
    from alphapurse.rules import base

    monkeypatch.setattr(base, "_RULE_TYPES", base.rule_types())
