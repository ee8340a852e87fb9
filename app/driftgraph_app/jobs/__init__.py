"""Batch fits as jobs: the HTTP routes, their store in Redis, and the workers."""
