"""Clients that move money between accounts, and notice every way in which a store could cheat them.

A transfer is one MULTI/EXEC. It moves an amount, increments a receipt key of its own, and increments its
teller's running count and running sum for each of the two accounts. So:

- a receipt says how often a transfer took effect, and the receipts together give every balance;
- in one snapshot, the tellers' running sums must explain every balance, or it shows part of a transfer;
- a teller's count may never be below what was acknowledged, or read, before the read began.
"""

import enum
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from harness.resp import Client, Error, is_outage
from harness.waiting import wait_until

OPENING_BALANCE = 1000


class Outcome(enum.Enum):
    ACKNOWLEDGED = (1,)
    REFUSED = (0,)
    UNKNOWN = (0, 1)

    def allows(self, times_applied: int) -> bool:
        return times_applied in self.value


@dataclass
class Transfer:
    teller: int
    receipt: str
    source: str
    target: str
    amount: int
    port: int
    began: float
    ended: float = 0.0
    outcome: Outcome = Outcome.UNKNOWN


def _outcome_of(replies: list[Any]) -> Outcome:
    """Of the replies to MULTI, the queued commands, and EXEC."""
    errors = [reply.text for reply in replies if isinstance(reply, Error)]
    if not errors:
        assert all(isinstance(result, int) for result in replies[-1]), f"EXEC answered {replies[-1]}"
        return Outcome.ACKNOWLEDGED
    assert isinstance(replies[-1], Error), f"EXEC ran although a command was not queued: {replies}"
    if replies[-1].text.startswith("ERR outcome unknown"):
        return Outcome.UNKNOWN
    assert any(error.startswith("ERR unavailable") for error in errors), f"a transfer got {errors}"
    return Outcome.REFUSED


class Bank:
    """Every port gets `tellers_per_port` tellers and one auditor, which stay with it while it is down."""

    def __init__(self, ports: Sequence[int], accounts: Sequence[str], tellers_per_port: int = 2) -> None:
        self.ports = ports
        self.accounts = accounts
        self.transfers: list[Transfer] = []
        self.audits: Counter[int] = Counter()  # By port.
        self._teller_ports = list(ports) * tellers_per_port
        self._proven_counts = [0] * len(self._teller_ports)
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._failures: list[Exception] = []

    @contextmanager
    def in_business(self) -> Iterator[None]:
        with Client(self.ports[0]) as client:
            pairs = [str(word) for account in self.accounts for word in (account, OPENING_BALANCE)]
            assert client.call_patiently("MSET", *pairs) == "OK"
        jobs = [(port, partial(self._transfer, teller, random.Random(teller)))
                for teller, port in enumerate(self._teller_ports)]
        jobs += [(port, partial(self._audit, random.Random(seed))) for seed, port in enumerate(self.ports)]
        threads = [threading.Thread(target=self._keep_doing, args=job, daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._closing.set()
            for thread in threads:
                thread.join()
        self._raise_failure()

    def wait_for_business(self, ports: Sequence[int], count: int = 20) -> None:
        """Until each of these ports has served `count` more transfers, and as many audits."""
        began, first, audits = time.monotonic(), len(self.transfers), self.audits.copy()

        def served() -> bool:
            self._raise_failure()
            done = Counter(transfer.port for transfer in self.transfers[first:]
                           if transfer.outcome is Outcome.ACKNOWLEDGED and transfer.began >= began)
            return all(min(done[port], self.audits[port] - audits[port]) >= count for port in ports)

        wait_until(served, f"ports {ports} serve transfers and audits")

    def longest_pause(self, since: float) -> float:
        """The longest time between `since` and now that an account spent with no acknowledged transfer."""
        now = time.monotonic()
        done = [transfer for transfer in self.transfers
                if transfer.outcome is Outcome.ACKNOWLEDGED and since < transfer.ended < now]
        longest = 0.0
        for account in self.accounts:
            times = sorted(each.ended for each in done if account in (each.source, each.target))
            longest = max(longest, *(end - start for start, end in zip([since, *times], [*times, now])))
        return longest

    def outcomes(self) -> str:
        counts = Counter(transfer.outcome for transfer in self.transfers)
        return ", ".join(f"{counts[outcome]} {outcome.name.lower()}" for outcome in Outcome)

    def check_books(self, port: int) -> None:
        """After business: compares what the store holds with what the tellers were told."""
        balances = dict.fromkeys(self.accounts, OPENING_BALANCE)
        with Client(port) as client:
            for start in range(0, len(self.transfers), 1000):
                transfers = self.transfers[start:start + 1000]
                receipts = client.call_patiently("MGET", *(transfer.receipt for transfer in transfers))
                assert isinstance(receipts, list), receipts
                for transfer, receipt in zip(transfers, receipts, strict=True):
                    times = int(receipt or 0)
                    assert transfer.outcome.allows(times), f"{transfer} took effect {times} times"
                    balances[transfer.source] -= times * transfer.amount
                    balances[transfer.target] += times * transfer.amount
            held = dict(zip(self.accounts, map(int, client.call_patiently("MGET", *self.accounts))))
        assert held == balances, f"the balances are {held}, but the receipts make them {balances}"

    def _raise_failure(self) -> None:
        if self._failures:
            raise self._failures[0]

    def _keep_doing(self, port: int, job: Callable[[int, Client], None]) -> None:
        while not self._closing.is_set():
            try:
                with Client(port) as client:
                    while not self._closing.is_set():
                        job(port, client)
            except OSError:
                time.sleep(0.02)
            except Exception as failure:
                self._failures.append(failure)
                return

    def _prove(self, teller: int, count: int) -> None:
        with self._lock:
            self._proven_counts[teller] = max(self._proven_counts[teller], count)

    def _transfer(self, teller: int, rng: random.Random, port: int, client: Client) -> None:
        source, target = rng.sample(self.accounts, 2)
        amount = rng.randint(1, 100)
        transfer = Transfer(teller, f"receipt:{rng.getrandbits(96):x}", source, target, amount, port,
                            time.monotonic())
        self.transfers.append(transfer)
        replies = client.pipeline([
            ("MULTI",),
            ("DECRBY", source, amount), ("INCRBY", target, amount),
            ("DECRBY", f"sum:{teller}:{source}", amount), ("INCRBY", f"sum:{teller}:{target}", amount),
            ("INCR", transfer.receipt), ("INCR", f"count:{teller}"),
            ("EXEC",)])
        transfer.ended = time.monotonic()
        transfer.outcome = _outcome_of(replies)
        if transfer.outcome is Outcome.ACKNOWLEDGED:
            self._prove(teller, replies[-1][-1])

    def _audit(self, rng: random.Random, port: int, client: Client) -> None:
        """Reads either everything, or one key, since one owner answers that alone, on its lease."""
        tellers: Sequence[int] = range(len(self._teller_ports))
        whole = rng.random() < 0.3
        if not whole:
            tellers = [rng.choice(tellers)]
        keys = [f"count:{teller}" for teller in tellers]
        if whole:
            keys += self.accounts
            keys += [f"sum:{teller}:{name}" for teller in tellers for name in self.accounts]
        proven = self._proven_counts.copy()
        reply = client.call("MGET", *keys)
        if isinstance(reply, Error):
            assert is_outage(reply), f"a read got {reply}"
            return
        seen = {key: int(value or 0) for key, value in zip(keys, reply, strict=True)}
        for teller in tellers:
            count = seen[f"count:{teller}"]
            assert count >= proven[teller], f"port {port} gave the stale count {count} after {proven[teller]}"
            self._prove(teller, count)
        if whole:
            assert sum(seen[name] for name in self.accounts) == OPENING_BALANCE * len(self.accounts), seen
            for name in self.accounts:
                moved = sum(seen[f"sum:{teller}:{name}"] for teller in tellers)
                assert seen[name] == OPENING_BALANCE + moved, f"port {port} showed part of a transfer: {seen}"
        with self._lock:
            self.audits[port] += 1
        time.sleep(0.002)
