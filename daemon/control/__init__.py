"""The control loop: acquisition, safety, sequencing and actuation. Only `loop` and the two ends do any I/O."""
