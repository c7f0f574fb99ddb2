import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from storefront.web.turns import InTurn


def get(app, work, method="GET"):
    return app({"REQUEST_METHOD": method, "work": work}, None)


def in_turn(patience):
    return InTurn(lambda environ, _start: environ["work"](), patience)


def beside_a_waiting_request(app, other):
    """Runs `other(go_on)` while a first request waits for the event `go_on`."""
    began, go_on = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(get, app, lambda: began.set() or go_on.wait(30))
        began.wait(30)
        result = other(go_on)
        go_on.set()
        assert first.result()
    return result


def test_a_page_waits_for_the_one_before_it():
    app = in_turn(patience=30)

    def second(go_on):
        threading.Timer(0.05, go_on.set).start()
        return get(app, go_on.is_set)

    assert beside_a_waiting_request(app, second)


@pytest.mark.parametrize(("patience", "method"), [(0.01, "GET"), (300, "POST")])
def test_a_slow_page_holds_nobody_up_and_a_form_never_waits(patience, method):
    app = in_turn(patience)
    assert not beside_a_waiting_request(app, lambda go_on: get(app, go_on.is_set, method))


def test_a_page_that_fails_gives_its_turn_back():
    app = in_turn(patience=30)
    with pytest.raises(ZeroDivisionError):
        get(app, lambda: 1 / 0)
    assert not app._turn.locked()
