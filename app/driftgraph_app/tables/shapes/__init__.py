"""Tables that are not yet a row for each sample and a column for each variable."""
