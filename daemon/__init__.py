"""The daemon: control, store, MQTT, web page, files in and out, and the command line."""
