"""HTTP: metrics, the API, health and the status page."""
