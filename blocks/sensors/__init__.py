"""Sensor models: positions, sampling and measurement errors."""
