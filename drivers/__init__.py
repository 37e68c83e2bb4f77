"""The wires: Modbus and MQTT, their configuration and their frames."""
