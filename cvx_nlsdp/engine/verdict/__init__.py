"""The one place that decides a status, from evidence. It imports no route."""
