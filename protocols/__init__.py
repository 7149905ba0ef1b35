"""What every layer agrees on: files, units, the clock, device interfaces, samples, results and messages."""
