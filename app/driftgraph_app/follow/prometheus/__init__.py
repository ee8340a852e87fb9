"""Rows from PromQL queries."""
