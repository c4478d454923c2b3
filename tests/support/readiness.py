"""An operator who watches Ready to fly, on a `Bench`."""

from gcs.live import RequestState
from gcs.live.ground_work import GroundWork
from gcs.live.services.readiness import Readiness


class Checked:
    def __init__(self, bench, waits=True):
        self.bench, self.vehicle = bench, bench.connect()
        self.readiness, self.ground = map(self.vehicle.service, (Readiness, GroundWork))
        if waits and bench.automatic:
            bench.until(lambda: self.vehicle.parameters.complete, 120)

    def look(self, seconds=6):
        for _ in range(seconds):
            self.readiness.watch()
            self.bench.run(1.0)
        return self.readiness.assess()

    def says(self, text):
        return any(text in finding.text for finding in self.look().findings)

    def until_ready(self, within_s=60):
        for _ in range(within_s):
            if (found := self.look(1)).is_ready:
                return found
        raise AssertionError([finding.text for finding in found.findings])

    def confirm(self, request):
        self.bench.until(lambda: not request.pending, 150)
        assert request.state is RequestState.CONFIRMED, request.detail
        return request

    def refusal(self, request):
        assert self.bench.settle(request) is RequestState.REFUSED, request
        return request.detail
