"""The HTTP API for producers. Unlike the page and the metrics, it needs a login and can change things."""
