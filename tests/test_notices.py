import logging
import pickle
import warnings

import numpy as np
import pytest

import hsisr
from hsisr_cli.notices import collect_notices, warn
from hsisr_cli.sensing.blur import Blur
from tests.scenes import broad_response, fields, observe

PAIR = observe(fields(64, 64), Blur.box(4), broad_response(4, 24))


@pytest.fixture
def silenced_logging():
    logging.disable(logging.ERROR)
    yield
    logging.disable(logging.NOTSET)


def test_warnings_and_strict_do_not_depend_on_logging(silenced_logging):
    cloudy = PAIR.msi + np.pad(np.ones((20, 20, 1)), ((22, 22), (22, 22), (0, 0)))
    fused = hsisr.fuse(PAIR.hsi, cloudy, method="glp")
    assert "not-sharpened" in [notice.code for notice in fused.notices]
    with pytest.raises(hsisr.HsisrError, match="--strict"):
        hsisr.fuse(PAIR.hsi, cloudy, method="glp", strict=True)


def test_a_sharp_image_of_mere_noise_is_refused():
    with pytest.raises(hsisr.HsisrError, match="--method bicubic"):
        hsisr.fuse(PAIR.hsi, np.random.default_rng(0).random(PAIR.msi.shape), method="glp")


def test_a_strict_run_with_no_gain_writes_nothing(tmp_path):
    files = {"output": tmp_path / "o.tif", "report": tmp_path / "r.html"}
    with pytest.raises(hsisr.HsisrError, match=r"--strict.*No gain"):
        hsisr.fuse(PAIR.hsi, PAIR.msi, method="bicubic", strict=True, **files)
    assert not list(tmp_path.iterdir())
    lenient = hsisr.fuse(PAIR.hsi, PAIR.msi, method="bicubic", **files)
    assert [notice.code for notice in lenient.notices] == ["no-gain"]


def test_only_doubts_stop_a_strict_run_and_silent_notices_go_no_further(caplog):
    with collect_notices(strict=True) as outer:
        warn("about-the-run", "Slow.", is_doubt=False)
        with collect_notices(silently=True) as inner:
            warn("trial", "Only a trial.")
    assert [each.code for each in outer] == ["about-the-run"]
    assert [each.code for each in inner] == ["trial"]
    assert caplog.messages == ["Slow."]


def test_a_caller_can_filter_warnings_by_class_or_by_code():
    def fuse_flipped():
        return hsisr.fuse(PAIR.hsi[::-1], PAIR.msi, method="bicubic", window=(0, 0, 99, 99))

    with pytest.warns(hsisr.HsisrWarning) as caught:
        fuse_flipped()
    found = [(each.category, each.message.notice.code, each.filename) for each in caught]
    assert found == [
        (hsisr.RunWarning, "reoriented", __file__),
        (hsisr.ResultWarning, "window-cut", __file__),
    ]
    assert pickle.loads(pickle.dumps(caught[0].message)).notice == caught[0].message.notice
    with warnings.catch_warnings(action="error", category=hsisr.ResultWarning):
        with pytest.raises(hsisr.ResultWarning, match="window is cut"):
            fuse_flipped()
        warnings.filterwarnings("ignore", "window-cut")
        assert len(fuse_flipped().notices) == 2
