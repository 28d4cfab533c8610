"""Where settings come from, and what a user is told about a mistake."""

import pytest

from drivers.errors import UsageError
from monitor.cli.common.options import parse_place, shared_overrides
from monitor.settings.keys import all_keys
from monitor.settings.loading import load_settings
from monitor.settings.model import Settings
from monitor.settings.profiles import PROFILES


@pytest.fixture
def load(tmp_path):
    def load(content="", options=None, **variables):
        path = tmp_path / "raimd.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, options or {}, variables)

    return load


def refusal(load, *arguments, **variables):
    with pytest.raises(UsageError) as caught:
        load(*arguments, **variables)
    return str(caught.value)


def test_nothing_set_gives_the_defaults():
    assert load_settings(None, {"limits.horizontal_m": None}, {"PATH": "/bin", "RAIMD_HAL": ""}) == Settings()


def test_command_line_beats_variables_beat_file_beats_profile(load):
    name, profile = next(item for item in PROFILES.items() if item[1].get("limits.horizontal_m", 50) != 50)
    chosen = f'profile = "{name}"\n'
    in_file = chosen + "limits.horizontal_m = 11"
    assert load(chosen).limits.horizontal_m == profile["limits.horizontal_m"]
    assert load(in_file).limits.horizontal_m == 11
    assert load(in_file, RAIMD_HAL="12").limits.horizontal_m == 12
    assert load(in_file, shared_overrides(hal="13"), RAIMD_HAL="12").limits.horizontal_m == 13
    assert load("limits.horizontal_m = 11", {"profile": name}).limits.horizontal_m == 11


@pytest.mark.parametrize("name", PROFILES)
def test_every_profile_loads(name):
    assert load_settings(None, {"profile": name.upper()}, {}).profile == name


def test_one_nested_key_keeps_the_defaults_of_its_own_system(load):
    systems = load("[systems.glonass]\np_satellite = 2e-5").systems
    assert (systems.glonass.p_satellite, systems.glonass.orbit_sigma_m) == (2e-5, 6.0)
    assert systems.gps == Settings().systems.gps


def test_variables_of_every_type(load):
    settings = load(
        RAIMD_LIMITS_HORIZONTAL_M="25",
        RAIMD_SYSTEMS_GLONASS_ENABLED="No",
        RAIMD_TRACKING_IGNORE="G01, E14",
        RAIMD_FIXED_AT="-33.9,-70.7,520",
        RAIMD_BAUD="115200 ",
        RAIMD_NAME="007",
        RAIMD_MQTT="embedded",
        RAIMD_MQTT_PASSWORD=" spaces ",
    )
    assert (settings.limits.horizontal_m, settings.systems.glonass.enabled) == (25, False)
    assert (settings.tracking.ignore, settings.checks.fixed_at) == (("G01", "E14"), (-33.9, -70.7, 520))
    assert (settings.receiver.baud, settings.name) == (115200, "007")
    assert (settings.mqtt.url, settings.mqtt.password) == ("embedded", " spaces ")


def test_no_two_keys_share_a_variable():
    assert len({key.variable for key in all_keys().values()}) == len(all_keys())


def test_none_turns_off_an_optional_value_from_any_source(load):
    assert load('limits.vertical_m = "none"').limits.vertical_m is None
    assert load("limits.vertical_m = 9", RAIMD_VAL="None").limits.vertical_m is None
    off = shared_overrides(val="none", fixed_at="none")
    settings = load("checks.fixed_at = [1, 2, 3]", off)
    assert (settings.limits.vertical_m, settings.checks.fixed_at) == (None, None)


def test_the_file_can_be_named_by_a_variable(tmp_path):
    (tmp_path / "a.toml").write_text('name = "roof"\nhttp.listen = 8080')
    settings = load_settings(None, {}, {"RAIMD_CONFIG": str(tmp_path / "a.toml")})
    assert (settings.name, settings.http.listen) == ("roof", "8080")


def test_paths_in_a_file_are_relative_to_the_file(load, tmp_path):
    text = 'mqtt.ca_file = "tls/ca.pem"\nstate.directory = "/var/x"'
    settings = load(text, {"record.directory": "here"})
    assert settings.mqtt.ca_file == str(tmp_path / "tls/ca.pem")
    assert (settings.state.directory, settings.record.directory) == ("/var/x", "here")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(load, encoding):
    settings = load('# 10°\r\nname = "roof" \r\n[limits]\r\nhorizontal_m = 20\r\n'.encode(encoding))
    assert (settings.name, settings.limits.horizontal_m) == ("roof", 20)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[limits]\nhorizontl_m = 3",
            "unknown setting limits.horizontl_m; did you mean limits.horizontal_m?",
        ),
        ("[limit]\nhorizontal_m = 3", "unknown table [limit]; did you mean limits?"),
        ("hal = 3", "write horizontal_m under [limits]"),
        ('[limits]\nname = "roof"', "write name above the first [table]"),
        ("limits = 3", "[limits] is a table"),
        ("limits.vertical_m = -1", "limits.vertical_m must be a number above 0 and at most 10000000"),
        ("limits.vertical_m = nan", "not nan"),
        ("risk.integrity = inf", "risk.integrity must be a number from 1e-12 to 0.1, not inf"),
        ('risk.integrity = "none"', "risk.integrity must be a number"),
        ("risk.integrity = true", "risk.integrity must be a number"),
        ("risk.integrity = 1" + "0" * 400, "risk.integrity must be a number"),
        ("checks.fixed_at = [nan, 2, 3]", "checks.fixed_at is no position: it needs three finite"),
        ("checks.fixed_at = [1, 2]", "checks.fixed_at is no position: it needs three"),
        ('errors.code_model = "air"', '"airborne" or "ground"'),
        ('profile = "boat"', "profile must be one of ground"),
        ("name = roof", "name: Invalid value (at line 1, column 8); text needs straight quotes"),
        ("a." * 30_000 + "a = 1", "more than 16 dotted parts"),
        ("[" + '"a" . ' * 30_000 + "a]", "more than 16 dotted parts"),
        ("receiver.baud = 0x" + "f" * 4000, "longer than 1000 characters"),
        ("limits.vertical_m = '40 s'", "must be a number"),
        ("limits.vertical_m = '1,000'", "must be a number"),
        ("limits.vertical_m = 1,5", "decimal point"),
        ('record.directory = "C:\\Users"', "'single quotes'"),
        ("[limits]\n[limits]", "only once"),
        ("name = " + "[" * 5000, "too deeply nested"),
        ("#" * 300_000, "raimd.toml"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_in_the_file_names_the_file_the_key_and_the_fix(load, text, words):
    message = refusal(load, text)
    assert "raimd.toml" in message
    assert words in message


def test_a_mistake_elsewhere_names_its_source(load):
    assert "did you mean RAIMD_LIMITS_VERTICAL_M?" in refusal(load, RAIMD_LIMITS_VERTICAL="3")
    assert refusal(load, RAIMD_HAL="nan").startswith("RAIMD_HAL (limits.horizontal_m) must be a number")
    assert refusal(load, "", shared_overrides(val="inf")).startswith("--val (limits.vertical_m) must be")
    assert "disagrees with RAIMD_HAL" in refusal(load, RAIMD_HAL="1", RAIMD_LIMITS_HORIZONTAL_M="2")


def test_a_missing_file_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match=r"gone\.toml"):
        load_settings(tmp_path / "gone.toml", {}, {})


@pytest.mark.parametrize(
    "text",
    [
        "mqtt.password = 271828",
        "mqtt.password = x271828",
        'mqtt.password = ["271828"]',
        'mqtt.pasword = "271828"',
        'mqtt = "mqtt://me:271828@host"',
        'mqtt.keepalive_s = "mqtt://me:271828@host"',
    ],
)
def test_a_password_is_never_echoed(load, text):
    assert "271828" not in refusal(load, text)


def test_a_place_on_the_command_line():
    assert parse_place("-33.9, -70.7, 520", "--truth") == (-33.9, -70.7, 520)
    for wrong in ("91,0,0", "1,2", "nan,0,0", "none", "44,3,8,9,102", ""):
        with pytest.raises(UsageError, match=r"--truth .* is no position"):
            parse_place(wrong, "--truth")
