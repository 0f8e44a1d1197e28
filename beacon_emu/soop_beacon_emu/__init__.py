"""The emulated world: scenarios, waveforms, clocks, propagation, beacons and a radio."""
