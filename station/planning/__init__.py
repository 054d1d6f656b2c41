"""`tubewatch plan`: the settings and the time that a test needs."""
