"""Cells as people write them: numbers, dates and labels."""
