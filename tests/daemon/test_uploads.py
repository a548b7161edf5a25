"""When a watched folder's file is taken, with the time given and no waiting."""

from pathlib import Path

import pytest

from triblue.daemon.sources.folder.contents import Contents, NavigationSpans
from triblue.daemon.sources.folder.listing import ListedFile
from triblue.daemon.sources.folder.uploads import Now, Upload, UploadState, in_taking_order, state_of, updated

UNIX_S = 1.7e9
FILE = ListedFile(Path("a.rnx"), 1000, 1, UNIX_S)
OBSERVATIONS = Contents("rinex_obs", 5000.0)
YESTERDAY, TODAY = (0.0, 4000.0), (4000.0, 9000.0)
NAVIGATION = Contents("rinex_nav", navigation=NavigationSpans(TODAY, {}))


def state(after_s, contents=None, file=FILE, others_changing=False, navigation=()):
    now = Now(after_s, UNIX_S + after_s)
    return state_of(Upload(file, 0.0, contents), now, others_changing=others_changing, navigation=navigation)


@pytest.mark.parametrize(
    ("facts", "waiting", "until_s", "then"),
    [
        ({}, "CHANGING", 2, "UNOPENED"),
        ({"file": FILE._replace(size=0)}, "EMPTY", 30, "UNOPENED"),
        ({"contents": OBSERVATIONS}, "CHANGING", 2, "READY"),
        ({"contents": OBSERVATIONS._replace(cut=True)}, "CUT", 30, "READY"),
        ({"contents": OBSERVATIONS, "others_changing": True}, "AWAITS_UPLOADS", 10, "READY"),
        ({"contents": OBSERVATIONS, "navigation": [YESTERDAY]}, "AWAITS_NAVIGATION", 30, "READY"),
        ({"contents": OBSERVATIONS, "navigation": [YESTERDAY, TODAY]}, "CHANGING", 2, "READY"),
        ({"contents": NAVIGATION, "others_changing": True}, "CHANGING", 2, "READY"),
        ({"contents": Contents("cggtts")}, "CHANGING", 2, "READY"),
    ],
)
def test_each_wait_and_its_limit(facts, waiting, until_s, then):
    assert state(until_s - 0.1, **facts) is UploadState[waiting]
    assert state(until_s, **facts) is UploadState[then]


@pytest.mark.parametrize(("changed_unix_s", "ready_s"), [(UNIX_S - 3600, 2), (UNIX_S + 3600, 30)])
def test_an_old_file_does_not_wait_nor_one_from_the_future_for_ever(changed_unix_s, ready_s):
    facts = {"contents": OBSERVATIONS, "file": FILE._replace(changed_unix_s=changed_unix_s)}
    assert state(ready_s - 0.1, **facts, navigation=[YESTERDAY]) is not UploadState.READY
    assert state(ready_s, **facts, navigation=[YESTERDAY]) is UploadState.READY


def test_a_change_starts_an_upload_anew_and_one_that_has_gone_is_forgotten():
    before = dict.fromkeys("abc", Upload(FILE, 0.0, OBSERVATIONS))
    grown = FILE._replace(size=2000)
    after = updated(before, {"a": FILE, "b": grown}, Now(5.0, UNIX_S))
    assert after == {"a": before["a"], "b": Upload(grown, 5.0)}


def test_navigation_is_taken_first_and_the_rest_by_time_not_name():
    found = {"a": Contents("rinex_obs", 60.0), "b": Contents("rinex_obs", 30.0), "c": NAVIGATION}
    uploads = {name: Upload(FILE, 0.0, contents) for name, contents in (found | {"d": None}).items()}
    assert in_taking_order(uploads) == ["c", "b", "a"]
