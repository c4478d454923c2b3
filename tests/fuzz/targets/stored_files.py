"""The files that Mavdeck writes for itself. What is read can be written, and read again."""

import contextlib
import io
from xml.etree import ElementTree

from tests.fuzz.target import Target, from_file
from tests.fuzz.targets.user_files import samples


def rewritten(path, read):
    from onboard.common.stored import write_stored

    write_stored(path, found := read(path))
    assert read(path) == found


def workspace(path):
    from gcs.views.workspace import load_workspace

    rewritten(path, load_workspace)


def gain_set(path):
    from gcs.tuning.gain_sets import read_gain_set

    rewritten(path, read_gain_set)


def good_gains(path):
    from gcs.tuning.good_gains import read_good_gains

    rewritten(path, read_good_gains)


def parameters(path):
    from onboard.services.parameter_storage import ParameterStorage

    (storage := ParameterStorage(path)).save()
    assert ParameterStorage(path).values == storage.values


def metadata(path):
    from gcs.parameters.metadata import describe
    from gcs.parameters.remembered import _File
    from onboard.common.stored import read_stored

    for info in read_stored(path, _File, 1, "metadata").parameters:
        describe(info, 1.0)


def campaign_flight(path):
    from onboard.sim.campaign import table
    from onboard.sim.campaign.folder import load_result
    from onboard.sim.campaign.jobs import Job
    from onboard.sim.campaign.tracks import tracks_svg
    from onboard.sim.scenario import load_scenario

    with contextlib.redirect_stderr(io.StringIO()) as said:
        result = load_result(path)
    assert (result is None) == ("damaged" in said.getvalue())
    if result:
        rows = [table.make_row("a", [result, result])]
        assert table.as_text(rows).replace("\n", "").isprintable()
        table.table_csv(rows), table.flights_csv({"a": [result]})
        ElementTree.fromstring(tracks_svg({"a": [(Job(load_scenario("mocap"), 3.0), result)]}))


TARGETS = {
    name: Target(from_file("stored.json", read), samples(f"{name}_v1.json"), 80)
    for name, read in {
        "workspace": workspace,
        "gain_set": gain_set,
        "good_gains": good_gains,
        "stored_parameters": parameters,
        "metadata": metadata,
        "campaign_flight": campaign_flight,
    }.items()
}
