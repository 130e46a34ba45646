"""Every family of random commands."""

from differential.bits import Bits
from differential.hashes import Hashes
from differential.keys import Keys
from differential.lists import Lists
from differential.sets import Sets
from differential.strings import Strings

FAMILIES = [
    Strings,
    Keys,
    Lists,
    Hashes,
    Sets,
    Bits,
]
