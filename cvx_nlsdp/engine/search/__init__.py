"""Which starts and routes to try, in what order and where."""
