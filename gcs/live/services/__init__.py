"""Services that every vehicle may get: each module's `attach(vehicle)` is called for a new one."""
