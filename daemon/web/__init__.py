"""The live web page. It reads the hub and the store from a thread of its own, so control never waits for a browser."""
