from onboard.protocol.links import open_link
from tests.support.autopilots import ArduCopter
from tests.support.bench import Served
from widgets.window.onboard_logs_dialog import OnboardLogsDialog


def test_a_log_is_stopped_resumed_and_opened_in_review(window, wait, recording):
    content = recording.read_bytes()
    copter = ArduCopter(bytes_per_s=len(content) / 4)
    copter.logs = [(1_790_000_000, b"older"), (0, content)]
    assert not window.file_menu.onboard_logs.isEnabled()
    window.sources.connect_to("udpin:127.0.0.1:0")
    with Served(open_link(window.context.session.url.replace("udpin", "udpout")), copter):
        wait(window.file_menu.onboard_logs.isEnabled)
        window.file_menu.onboard_logs.trigger()
        dialog = window.findChild(OnboardLogsDialog)

        def state():
            return dialog.model.index(0, 3).data()

        wait(dialog.download.isEnabled)
        assert [entry.id for entry in dialog.model.rows] == [2, 1]
        dialog.download.click()
        wait(lambda: state().endswith("%") and state() != "0%")
        dialog.stop.click()
        wait(lambda: "unfinished" in state() and dialog.download.isEnabled())
        assert dialog.download.text() == "Resume" and not dialog.review.isEnabled()
        copter.bytes_per_s = 1e6
        dialog.download.click()
        wait(dialog.review.isEnabled)
        dialog.review.click()
        playback = wait(lambda: window.context.playback)
    assert playback.log.path.read_bytes() == content and window.docks.layout == "Review"
