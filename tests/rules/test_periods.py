from zoneinfo import ZoneInfo

import pytest

from storefront.rules.periods import Duration, first_attempt
from tests.kit.shop import utc

BERLIN = ZoneInfo("Europe/Berlin")


def test_months_follow_the_local_calendar_and_days_are_exact():
    starts = utc("2027-03-15T11:00")
    assert Duration.parse("1 month").end(starts, BERLIN) == utc("2027-04-15T10:00")
    assert Duration.parse("31 Days").end(starts, BERLIN) == utc("2027-04-15T11:00")


@pytest.mark.parametrize("text", ["", "0 days", "1.5 days", "a month", "101 years", "-1 day"])
def test_a_bad_duration_is_refused(text):
    with pytest.raises(ValueError, match="duration"):
        Duration.parse(text)


def test_a_short_level_renews_in_its_last_quarter():
    assert first_attempt(utc("2027-01-01T00:00"), utc("2027-01-02T00:00")) == utc(
        "2027-01-01T18:00"
    )
