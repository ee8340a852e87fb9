"""One file for each way to prepare samples: a subclass of `Preparation` with a `name`."""
