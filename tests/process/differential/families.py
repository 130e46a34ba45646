"""Every family of random commands."""

from differential.keys import Keys
from differential.lists import Lists
from differential.strings import Strings

FAMILIES = [
    Strings,
    Keys,
    Lists,
]
