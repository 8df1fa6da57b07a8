"""Drives the engines."""
