"""The Docker Compose file that runs a scenario, one container a node."""
