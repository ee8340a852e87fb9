"""The HTTP and WebSocket routes of jobs, and their schemas."""
