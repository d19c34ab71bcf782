"""A small copy of what the window shows of a record, kept as the run records. See docs/record.md.

It is only a cache. Whatever it lacks, or no longer fits the record, is read from the samples.
"""
