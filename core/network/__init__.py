"""UDP, OSC and MQTT, as devices and outputs share them."""
