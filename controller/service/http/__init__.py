"""What the daemon shows over HTTP: metrics, health, its state and the live page."""
