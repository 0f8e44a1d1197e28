"""All MQTT: the reconnecting client link and the embedded broker."""
