"""Each paper's main experiment, rerun on driftgraph. See docs/how-it-works/papers.md.

An experiment's module has `measure()`, which gives a frame of records, and `tables(records)` and
`figure(records)`, which present them.
"""
