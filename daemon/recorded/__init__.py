"""Works on data that was recorded earlier: tables of steady points, logs, and stored runs."""
