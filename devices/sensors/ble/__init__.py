"""Bluetooth heart-rate straps and watches."""
