"""One file for each detector: a subclass of `Detector` with a `name`."""
