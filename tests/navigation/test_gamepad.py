"""A gamepad made by SDL's own virtual joystick, in a process of its own: SDL is global."""

import subprocess
import sys

import pytest

SCRIPT = """
import ctypes, pathlib
from gcs.live.gamepad import Gamepad
gamepad = Gamepad()
import pygame
found = list(pathlib.Path(pygame.__file__).parents[1].glob("pygame_ce.libs/libSDL2-2*"))
if not found or pygame.joystick.get_count():
    raise SystemExit(77)
sdl = ctypes.CDLL(str(found[0]))
sdl.SDL_JoystickOpen.restype = ctypes.c_void_p
assert gamepad.read() is None and gamepad.name is None
index = sdl.SDL_JoystickAttachVirtual(1, 6, 15, 0)
stick = ctypes.c_void_p(sdl.SDL_JoystickOpen(index))

def read(held):
    sdl.SDL_JoystickSetVirtualButton(stick, pygame.CONTROLLER_BUTTON_LEFTSHOULDER, held)
    return [gamepad.read() for _ in range(2)][-1]

for axis, value in ((0, 2000), (1, 32767), (2, 32767), (3, -32768)):
    sdl.SDL_JoystickSetVirtualAxis(stick, axis, value)
assert read(1) is None and gamepad.name, "held while it was plugged in"
assert read(0) is None
assert read(1) == (1, 1, -1, 0), read(1)
sdl.SDL_JoystickDetachVirtual(index)
assert gamepad.read() is None and gamepad.name is None, "unplugged"
"""


def test_the_dead_man_the_axes_and_unplugging():
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    if result.returncode == 77:
        pytest.skip("SDL's library was not found, or a real joystick is plugged in")
    assert result.returncode == 0, result.stderr
