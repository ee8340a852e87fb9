"""A solution refitted on its own edges with no penalty, as criteria and gap filling need it."""
