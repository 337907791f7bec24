"""The search for the best erasure on a given lever: from a problem to a protocol file."""
