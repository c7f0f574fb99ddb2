from datetime import date, timedelta
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from storefront.rules.chart import Scale, spans


@settings(max_examples=40)
@given(st.dates(date(2020, 1, 1), date(2030, 1, 1)), st.integers(0, 800))
def test_spans_cover_each_day_once(first, days):
    found = spans(first, last := first + timedelta(days))
    assert (found[0].first, found[-1].last) == (first, last)
    assert all(after.first - before.last == timedelta(1) for before, after in pairwise(found))


@settings(max_examples=40)
@given(st.lists(st.integers(-(10**12), 10**12), max_size=5))
def test_every_bar_fits_between_a_few_grid_lines(values):
    scale = Scale.fitting(values, 100)
    assert all(0 <= scale.y(value) <= 100 for value in values)
    assert 0 in scale.ticks
    assert 2 <= len(scale.ticks) <= 7


def test_a_bar_stands_on_zero_or_hangs_from_it():
    boxes = Scale(range(-100, 301, 100)).boxes([300, -100, 0, 100])
    assert list(boxes) == [
        (3.75, 12.5, 0, 75),
        (28.75, 37.5, 75, 25),
        (53.75, 62.5, 75, 0),
        (78.75, 87.5, 50, 25),
    ]
