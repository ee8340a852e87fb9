"""Followers: rows from a running system, posted to a stream as they come."""
