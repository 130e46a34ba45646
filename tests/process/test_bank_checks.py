"""The bank's checks are worth something: they catch a Redis whose data is changed behind their back."""

import pytest

from harness.bank import Bank, Outcome


@pytest.fixture
def bank(reference):
    return Bank([reference.port], ["a", "b", "c"])


@pytest.fixture
def closed_bank(bank):
    with bank.in_business():
        bank.wait_for_business(bank.ports)
    return bank


def test_an_honest_store_passes(closed_bank, reference):
    closed_bank.check_books(reference.port)


@pytest.mark.parametrize("command, times", [("DEL", 0), ("INCR", 2)])
def test_a_lost_or_doubled_transfer_is_caught(closed_bank, reference, command, times):
    reference.call(command, closed_bank.transfers[0].receipt)
    with pytest.raises(AssertionError, match=f"took effect {times} times"):
        closed_bank.check_books(reference.port)


def test_a_refused_transfer_that_appears_is_caught(closed_bank, reference):
    closed_bank.transfers[0].outcome = Outcome.REFUSED
    with pytest.raises(AssertionError, match="took effect 1 times"):
        closed_bank.check_books(reference.port)


@pytest.mark.parametrize("command, complaint", [(("DECRBY", "sum:0:a", 1), "part of a transfer"),
                                                (("DECRBY", "count:0", 10**9), "stale")])
def test_a_wrong_read_is_caught(bank, reference, command, complaint):
    with pytest.raises(AssertionError, match=complaint), bank.in_business():
        bank.wait_for_business(bank.ports)
        reference.call(*command)
        bank.wait_for_business(bank.ports, 1000)
