"""The HTTP server around the routes: access, limits, errors, logs and processes."""
