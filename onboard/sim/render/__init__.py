"""Grey images and depth of a `World`, cast ray by ray on the CPU."""

from onboard.sim.render.renderer import Renderer, Shot

__all__ = ["Renderer", "Shot"]
