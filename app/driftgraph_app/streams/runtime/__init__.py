"""Streams in this process: taking in samples, caching models and feeding subscribers."""
