"""What every route shares: the gate, access, JSON bodies, and errors as problem details."""
