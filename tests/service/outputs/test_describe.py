from monitor.service.outputs.describe import describe_report, level_text
from tests.support.outcomes import outcome
from tests.support.web import EVENTFUL


def test_a_line_gives_the_base_authentication_and_signs_in_words():
    assert describe_report(outcome(**EVENTFUL).report).split("  ")[2:] == [
        "HPL 1.24 m",
        "VPL 1.80 m",
        "4 satellites",
        "carrier from base 3034, 5.3 km away, 1 s old",
        "Galileo's data are authenticated",
        "signs: signals are stronger than this antenna has seen",
    ]


def test_a_sign_of_a_later_release_is_shown_by_its_name():
    assert describe_report(outcome(signs=("new_sign",)).report).endswith("signs: new sign")


def test_a_level_is_rounded_up():
    assert [level_text(level_m) for level_m in (1.1, 23.61, 23.6)] == ["1.10 m", "23.7 m", "23.6 m"]
