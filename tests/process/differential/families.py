"""Every family of random commands."""

from differential.bits import Bits
from differential.hashes import Hashes
from differential.keys import Keys
from differential.lists import Lists
from differential.scripts import Scripts
from differential.sets import Sets
from differential.streams import Streams
from differential.strings import Strings
from differential.zsets import SortedSets

FAMILIES = [
    Strings,
    Keys,
    Lists,
    Hashes,
    Sets,
    SortedSets,
    Bits,
    Streams,
    Scripts,
]
