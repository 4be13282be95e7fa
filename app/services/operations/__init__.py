"""Running the service: keys, audit, backups, health, metrics, retention and the demo."""
