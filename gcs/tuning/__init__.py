"""Tuning: `analyze` measures each loop's response, and `propose` suggests the next gains."""
