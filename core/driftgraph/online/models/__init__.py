"""One file for each model: a subclass of `Model`, and the `OnlineModel` that tracks it."""
