"""Random worlds. Each module has `Options` and `generate(options, rng) -> World`."""
