"""Small requests that would make a node hold gigabytes."""

from harness.resp import Error


def too_large(reply):
    return isinstance(reply, Error) and reply.text.startswith("ERR too large")


def test_a_multi_whose_steps_would_not_fit_in_a_message_is_refused(site):
    client = site.node().client()
    assert client.call_patiently("SET", "key", "kept") == "OK"
    replies = client.pipeline([("MULTI",), ("DEL", "key"), *[("KEYS", "x" * 65000)] * 30, ("EXEC",)])
    assert too_large(replies[-1]), replies[-1]
    assert client.call("GET", "key") == b"kept"


def test_what_a_transaction_fetches_is_bounded_across_its_rounds(site):
    client = site.node().client()
    assert client.call_patiently("MSET", "from", "x" * 7_000_000, "to", "taken") == "OK"
    copies = [("COPY", "from", "to")] * 45
    assert too_large(client.pipeline([("MULTI",), *copies, ("EXEC",)])[-1])
    assert client.pipeline(copies) == [0] * len(copies)
