"""MQTT: the broker address, the embedded broker, the publisher, and the client behind `rigd ctl`."""
