"""The HTTP and WebSocket routes of streams, and their schemas."""
