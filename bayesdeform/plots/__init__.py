"""Figures. Each takes ``ax=`` and returns it, and none changes Matplotlib's settings."""
