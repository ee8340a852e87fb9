"""The copies of streams that this process holds, and how they keep step with the store."""
