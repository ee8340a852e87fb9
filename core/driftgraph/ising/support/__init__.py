"""Which edges of a binary series the data supports, over which stretches, and how strongly."""
