"""Devices turn bytes from a sensor, a file or a simulator into chunks."""

from affectloop.devices.base import Device, DeviceStatus, Emit

__all__ = ["Device", "DeviceStatus", "Emit"]
