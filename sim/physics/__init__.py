"""The physical model behind `SimulatedPlant`. It shares no code with the reduction, which it is used to check."""
