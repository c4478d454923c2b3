"""Every parser gives a result or a refusal in words, whatever has happened to its input."""

import pytest
from hypothesis import HealthCheck, Phase, given, settings

from tests.fuzz.damage import damaged
from tests.fuzz.target import all_targets

TARGETS = all_targets()


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_read_or_refused(name, tmp_path):
    target = TARGETS[name]
    seeds = target.seeds(tmp_path)
    assert seeds
    for seed in seeds:
        target.parse(seed, tmp_path)

    @settings(
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=target.examples,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(damaged(seeds))
    def check(data):
        target.feed(data, tmp_path)

    check()
