"""A run before and after it is taken: the request, its plan, and what is stored of it."""
