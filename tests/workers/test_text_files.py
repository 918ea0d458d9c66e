from pathlib import Path

import pytest

from msafeopt_workers.text_files import decode

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]
WESTERN = ["Höhe", "# 20 °C", "“à vide”", "€", "m/s²", "ÿ", "encoding: cp1250 é"]


@pytest.mark.parametrize("words", [*WESTERN, "угол", "电机速度", "wału"])
def test_unicode_and_western_windows_text_is_never_garbled(words):
    for encoding in [*UNICODE, *["cp1252"] * (words in WESTERN)]:
        for text in (words, f"{words},time\n0,1\n", f"time,{words}\n" + "0.5,1\n" * 500):
            assert decode(text.encode(encoding), Path("a")).text == text


def test_notes_in_another_code_page_leave_the_numbers_readable():
    assert decode("# モーター、\ntime\n1\n".encode("cp932"), Path("a")).text.endswith("\ntime\n1\n")
