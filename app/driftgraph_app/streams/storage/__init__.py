"""Streams in Redis: keys, records, their encoding and the Lua scripts."""
