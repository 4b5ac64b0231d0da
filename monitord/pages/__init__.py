"""HTML for people: the status page and the reports. Nothing is loaded from elsewhere."""
