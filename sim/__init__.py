"""The simulated rig: physics, devices, wire-level emulators and faults."""
