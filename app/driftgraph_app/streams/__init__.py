"""Live streams: their log in Redis, their cached state, their routes and their subscribers."""
