"""The renderer's time for one image, with noise, on one core."""

import time

from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera
from onboard.sim.render import Renderer, Shot
from onboard.sim.scenario import load_scenario

CAMERAS = {
    "128×96": Camera.from_fov(128, 96, 1.05),
    "376×240 fisheye": Camera.from_fov(376, 240, 3.1, "equidistant"),
    "752×480": Camera.from_fov(752, 480, 1.4),
}
ROOMS = {
    "5 poles": (),
    "300 poles": ("world.size=[25, 25, 3]", "world.long_poles=300", "world.radius=0.1"),
}
SHOTS = (Shot(noise_grey=2), Shot(noise_grey=2, exposure_s=0.01, rate_body_rps=(0, 0, 2.0)))
HEADINGS = 12


def main() -> None:
    print(f"{'camera':16} {'room':10} ms sharp  blurred")
    for room, changes in ROOMS.items():
        world = load_scenario("droplet", changes=changes).world
        position_m = (world.start.north, world.start.east, -1.5)
        for name, camera in CAMERAS.items():
            renderer, times_ms = Renderer(world, camera), []
            for shot in SHOTS:
                renderer.render(position_m, rot.IDENTITY, shot)
                began = time.thread_time()
                for turn in range(HEADINGS):
                    renderer.render(position_m, rot.from_euler(0.0, 0.0, turn / 2), shot)
                times_ms.append((time.thread_time() - began) / HEADINGS * 1e3)
            print(f"{name:16} {room:10} {times_ms[0]:8.2f} {times_ms[1]:8.2f}")


if __name__ == "__main__":
    main()
