"""The one reader of typed tables: CSV, xlsx or a DataFrame in, a checked table out."""

from .kinds import Source, read_table
