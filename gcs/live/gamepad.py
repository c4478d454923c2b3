"""The first gamepad that SDL knows the layout of. The left shoulder button is the dead-man."""

import os
from typing import Any

from gcs.live.manual import Sticks

_DEAD_ZONE = 0.1
_FULL = 32767


def shaped(raw: int) -> float:
    """Nothing near the centre, where worn sticks rest, and fine control beyond it."""
    share = min(max(abs(raw) / _FULL - _DEAD_ZONE, 0.0) / (1 - _DEAD_ZONE), 1.0)
    return (0.6 * share + 0.4 * share**3) * (1 if raw > 0 else -1)


class Gamepad:
    """Use it from one thread only."""

    def __init__(self) -> None:
        # Qt has the window: SDL must neither open one nor wait for focus, nor take over Ctrl-C.
        os.environ.update(
            PYGAME_HIDE_SUPPORT_PROMPT="1",
            SDL_VIDEODRIVER="dummy",
            SDL_JOYSTICK_ALLOW_BACKGROUND_EVENTS="1",
            SDL_NO_SIGNAL_HANDLERS="1",
        )
        import pygame
        from pygame._sdl2 import controller

        self._pygame, self._controller = pygame, controller
        self._pad: Any = None
        self._has_been_released = False
        pygame.display.init()
        controller.init()

    @property
    def name(self) -> str | None:
        return None if self._pad is None else str(self._pad.name)

    def read(self) -> Sticks | None:
        """None unless the dead-man is held. One that is held as the pad is found does not count."""
        pygame, controller = self._pygame, self._controller
        try:
            pygame.event.clear()
            if self._pad is None or not self._pad.attached():
                pads = (i for i in range(controller.get_count()) if controller.is_controller(i))
                self._pad = next((controller.Controller(index) for index in pads), None)
                self._has_been_released = False
                return None
            is_held = self._pad.get_button(pygame.CONTROLLER_BUTTON_LEFTSHOULDER)
            right, back, turn, down = (
                shaped(self._pad.get_axis(getattr(pygame, f"CONTROLLER_AXIS_{name}")))
                for name in ("RIGHTX", "RIGHTY", "LEFTX", "LEFTY")
            )
        except pygame.error:
            self._pad = None
            return None
        self._has_been_released |= not is_held
        return Sticks(-back, right, -down, turn) if is_held and self._has_been_released else None
