"""The service's speed: `python -m benchmarks.service`. It needs wrk."""
