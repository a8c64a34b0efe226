"""Reading data files as people save them."""

from .reading import read
