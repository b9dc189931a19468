"""A function's fingerprint outlasts a new field of a model, so a stored sweep of it resumes."""

from dataclasses import field, make_dataclass

import pensopt as po
from pensopt.fingerprints import fingerprint


def max_weight(*later_fields):
    """A class as a later release might have it."""
    kind = make_dataclass("MaxWeight", [("limit", float), *later_fields], frozen=True)
    kind.__module__ = "pensopt.moved"
    return kind


def test_the_fingerprint_of_a_model_is_that_of_the_release():
    bonds, flows = po.Bonds.from_terms(4, [1, 5]), po.CashFlows([2], 100)
    model = po.Immunization(bonds, flows, po.FlatCurve(0.04), constraints=[po.MaxWeight(0.9)])
    assert fingerprint(model).startswith("71cf63f1407257856e52842e46800f08")


def test_a_later_field_counts_only_once_it_is_set():
    later = max_weight(
        ("slack", float, field(default=0.0)),
        ("floor", float, field(default=0.0)),
        ("names", list, field(default_factory=list)),
    )
    released = fingerprint(max_weight()(0.5))
    assert fingerprint(later(0.5)) == fingerprint(later(0.5, names=())) == released
    changed = [later(0.4), later(0.5, slack=0.1), later(0.5, floor=0.1), later(0.5, names=["a"])]
    assert len({released, *map(fingerprint, changed)}) == 5


def test_a_users_own_field_counts_at_its_default_too():
    def own(default):
        fields = [("slack", float, field(default_factory=lambda: default))]
        kind = make_dataclass("Own", fields, bases=(max_weight(),), frozen=True)
        kind.__module__ = "types"
        return kind(0.5)

    assert fingerprint(own(0.0)) != fingerprint(own(0.1))
