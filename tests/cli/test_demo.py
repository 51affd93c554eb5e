import os
import re
import subprocess
import sys
import urllib.request

import pytest

from tests.support.service import apart, interrupt, rtgdpt


def test_the_loop_closes_and_an_interrupt_ends_it_with_both_trigger_times(tmp_path):
    lines, interrupted = [], False
    with subprocess.Popen(
        [sys.executable, "-m", "rtgdpt", "demo", "--duration", "60"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        **apart(),
    ) as demo:
        try:
            for line in demo.stdout:
                lines.append(line)
                if "actuator answered" in line:
                    address = re.search(r"Live view: (http://127\.0\.0\.1:\S+)", "".join(lines))[1]
                    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
                        assert b"rtgdpt" in page.read()
                # Once the sample feels the answer, and is truly focused.
                if not interrupted and re.search(r" 0\.50 +(9\d|100)%", line):
                    interrupted = True
                    interrupt(demo)
        finally:
            if sys.exc_info()[0]:
                demo.terminate()
    text = "".join(lines)
    assert demo.returncode == 0
    assert re.search(r"(?s)fps.* ms .*field switched on.*trigger fired.*answered: piezo drive 0\.5", text), (
        text
    )
    assert int(re.search(r"trigger fired: \d+% measured, (\d+)% true", text)[1]) >= 80
    on_s, measured_s, true_s = (float(re.search(r"([\d.]+) s", line)[1]) for line in lines[-3:])
    assert lines[-1].startswith("True trigger time")
    assert on_s + 2 < min(measured_s, true_s)
    assert not list(tmp_path.iterdir())


def test_a_run_too_short_to_fire_says_so(tmp_path):
    result = rtgdpt("demo", "--duration", 0.55, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("Traceback")) == (0, 0)
    assert result.stdout.count("try a longer --duration") == 2


@pytest.mark.parametrize("duration", ["0", "nan", "1e9"])
def test_an_impossible_duration_is_refused(duration):
    result = rtgdpt("demo", "--duration", duration)
    assert result.returncode == 2
    assert "at most 3600" in result.stderr
