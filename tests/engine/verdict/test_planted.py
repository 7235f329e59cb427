"""Statuses on disguised models whose answer is known by construction."""

from collections import Counter

import pytest

from examples.benchmarks.planted import grade
from examples.benchmarks.planted_models import KINDS

EACH = 10


@pytest.fixture(scope="module")
def grades():
    return [grade(number) for number in range(EACH * len(KINDS))]


def test_no_status_is_false(grades):
    assert [(k, each) for k, each in enumerate(grades) if each.mark == "false"] == []


def test_nearly_every_status_is_definite(grades):
    assert sum(each.mark == "right" for each in grades) >= 0.95 * len(grades)


def test_no_kind_is_mostly_in_doubt(grades):
    doubts = Counter(each.kind for each in grades if each.mark == "doubtful")
    assert {kind: count for kind, count in doubts.items() if count > EACH / 2} == {}


@pytest.mark.parametrize(
    "number", [3699, 4585], ids=["a small cost far from the origin", "a heavily weighted equality"]
)
def test_a_rare_disguise(number):
    assert grade(number).mark == "right"
