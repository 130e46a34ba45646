"""Takes apart the bytes of a reply, for those that need not agree with Redis's byte for byte."""


def _end(raw, at):
    """Where the value that starts at `at` ends."""
    line_end = raw.index(b"\r\n", at) + 2
    kind, rest = raw[at:at + 1], raw[at + 1:line_end - 2]
    if kind in b"$=" and rest != b"-1":
        return line_end + int(rest) + 2
    for _ in range(int(rest) * (2 if kind == b"%" else 1) if kind in b"*~%" else 0):
        line_end = _end(raw, line_end)
    return line_end


def split(raw):
    """The first line, and the bytes of each item of an array, set or map. Any other reply has no items."""
    if raw[:1] not in b"*~%":
        return raw, []
    at = raw.index(b"\r\n") + 2
    header, items = raw[:at], []
    while at < len(raw):
        end = _end(raw, at)
        items.append(raw[at:end])
        at = end
    return header, items


def unordered(raw):
    header, items = split(raw)
    return header, sorted(items)


def unordered_pairs(raw):
    header, items = split(raw)
    return header, sorted(zip(items[::2], items[1::2]))


def shape(raw):
    """For a random choice: the number of items, or else whether there is a string at all."""
    return b"$" if raw[:1] == b"$" and raw != b"$-1\r\n" else split(raw)[0]
