"""Results as text and as tables for papers, notebooks and pipelines."""

from .report import Summary
from .text import text_table
