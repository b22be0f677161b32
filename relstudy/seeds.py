"""This released import path stays for users' own methods and models. The code is in `keys` and `streams`."""

from relstudy.keys import digest as digest
from relstudy.streams import Stream as Stream
