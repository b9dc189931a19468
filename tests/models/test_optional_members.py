"""An optional member of a user's object counts even if `__getattr__` supplies it."""

import pensopt as po
from pensopt.models.balance.derivatives import gradient_of
from pensopt.scenarios.drivers import has_shock


class Proxy:
    def __init__(self, target):
        self._target = target

    def __getattr__(self, name):
        return getattr(self._target, name)


def test_a_wrapped_constraint_keeps_its_gradient():
    constraint = po.MinFund(0.1)
    assert gradient_of(Proxy(constraint)) == constraint.gradient


def test_a_wrapped_process_without_volatility_has_no_shock():
    assert not has_shock(Proxy(po.Vasicek(0.15, 0.04, 0, 0.04)))
