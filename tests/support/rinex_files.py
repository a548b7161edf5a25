"""Events as the files that a user would give."""

from triblue_drivers.files.export import rinex_text
from triblue_drivers.rinex.navigation_writer import NavigationFile
from triblue_drivers.rinex.writer import Station


def written(folder, events):
    """A folder with the observations and the navigation data."""
    navigation = NavigationFile()
    for event in events:
        navigation.add(event)
    folder.mkdir()
    (folder / "nav.rnx").write_text("".join(navigation.text()))
    (folder / "obs.rnx").write_text("".join(rinex_text(events, Station(marker="TEST"))))
    return folder
