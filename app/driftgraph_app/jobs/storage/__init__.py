"""Jobs in Redis: their state, inputs, results and leases."""
