"""What beacons transmit, each as a periodic function of the beacon's own time."""
