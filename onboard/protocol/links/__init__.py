"""Byte pipes, chosen by URL."""
