"""A sound level meter that turns audio into the levels of our MQTT frames."""
