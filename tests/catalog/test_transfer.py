import pytest

from hsisr_cli.catalog import transfer
from hsisr_cli.errors import HsisrError

CONTENT = bytes(range(251)) * 1200
PIECE = 2**17


@pytest.fixture
def fetch(server, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer, "_PAUSE_SECONDS", 0)
    server.files["/cube"] = CONTENT

    def run(have=b"", url=server.url):
        (tmp_path / "cube").write_bytes(have)
        transfer.fetch(f"{url}/cube", tmp_path / "cube", lambda done, total: None)
        return (tmp_path / "cube").read_bytes()

    return run


def test_a_broken_transfer_goes_on_where_it_stopped(server, fetch):
    server.most_sent = PIECE
    assert fetch() == CONTENT
    assert server.starts == [0, PIECE, 2 * PIECE]


@pytest.mark.parametrize("ranges", [True, False])
def test_an_earlier_runs_part_is_completed_or_replaced(server, fetch, ranges):
    server.ranges = ranges
    assert fetch(CONTENT[:1000]) == CONTENT
    assert server.starts == [1000 * ranges]


def test_a_part_that_is_too_long_is_fetched_anew(fetch):
    assert fetch(2 * CONTENT) == CONTENT


def test_a_busy_server_is_asked_again(server, fetch):
    server.refusals = [503, 429]
    assert fetch() == CONTENT


def test_a_server_that_never_gets_further_is_given_up(server, fetch):
    server.ranges, server.most_sent = False, PIECE
    with pytest.raises(HsisrError, match="broke off"):
        fetch()


def test_a_failure_of_tls_is_not_called_a_lack_of_connection(server, fetch):
    with pytest.raises(HsisrError, match="TLS"):
        fetch(url=server.url.replace("http", "https"))
