"""The demo: a broker, the beacons and two agents on one machine, scored against the truth."""
