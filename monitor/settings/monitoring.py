"""Settings of the mathematics. The defaults are the `ground` profile."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

Prior = Annotated[float, Meta(ge=0, le=0.1)]
Risk = Annotated[float, Meta(ge=1e-12, le=0.1)]
Positive = Annotated[float, Meta(gt=0, le=1e7)]
NotNegative = Annotated[float, Meta(ge=0, le=1e7)]
Sigma = Annotated[float, Meta(ge=0.01, le=1000)]
SmallLength = Annotated[float, Meta(ge=0, le=1000)]
Share = Annotated[float, Meta(gt=0, lt=1)]
SatelliteName = Annotated[str, Meta(pattern=r"^[GECRJ]\d\d$")]

# Smoothed errors are assumed to be independent after this long.
_CORRELATION_TIME_S = 150.0


def about(text: str) -> Meta:
    return Meta(description=text)


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """One table of the settings file."""


class LimitSettings(Section, frozen=True):
    """Above these the position is not usable."""

    horizontal_m: Annotated[Positive | None, about("Horizontal alert limit.")] = 50.0
    vertical_m: Annotated[Positive | None, about("Vertical alert limit.")] = 75.0
    monitor_threshold_m: Annotated[
        Positive | None, about("Limit on the effective monitor threshold of vertical guidance.")
    ] = None
    vertical_accuracy_sigma_m: Annotated[
        Positive | None, about("Limit on the vertical accuracy sigma; it also caps the estimator.")
    ] = None


class RiskSettings(Section, frozen=True):
    """The budgets and how they are shared."""

    integrity: Annotated[Risk, about("Probability of an error above a level without an alert.")] = 1e-7
    false_alert: Annotated[Risk, about("Probability that a test fails with no fault.")] = 4e-6
    interval_s: Annotated[Positive | None, about("The span that both risks refer to; none is one epoch.")] = (
        None
    )
    independent_samples: Annotated[
        Annotated[float, Meta(ge=1, le=1e6)] | None,
        about("Independent samples in that span, which divide both risks; none is one for every 150 s."),
    ] = None
    vertical_share: Annotated[
        Share, about("Share of both budgets for up; east and north halve the rest.")
    ] = 0.5
    exclusion_share: Annotated[
        float, Meta(ge=0, lt=1), about("Share of the integrity budget kept for exclusion; 0 turns it off.")
    ] = 0.5
    unmonitored_share: Annotated[
        Share, about("Fault combinations are monitored until the rest is below this share of the budget.")
    ] = 0.3
    max_sigma_inflation: Annotated[
        float, Meta(ge=1, le=100), about("Largest ratio of the estimator's sigma to that of least squares.")
    ] = 1.5
    p_eop_all_systems: Annotated[
        Prior, about("Prior of one Earth-orientation fault shared by all systems.")
    ] = 0.0

    @property
    def samples(self) -> float:
        return self.independent_samples or max((self.interval_s or 0) / _CORRELATION_TIME_S, 1.0)


class SystemSettings(Section, frozen=True):
    """What is assumed of one satellite system."""

    orbit_sigma_m: Annotated[Sigma, about("Least orbit and clock sigma; a larger broadcast one wins.")]
    p_system: Annotated[Prior, about("Prior of a fault on any number of its satellites at once.")]
    p_satellite: Annotated[Prior, about("Prior of a fault on one satellite.")] = 1e-4
    p_eop: Annotated[Prior, about("Prior of an Earth-orientation fault in this system alone.")] = 0.0
    enabled: Annotated[bool, about("Whether the system is used.")] = True


class SystemsSettings(Section, frozen=True):
    """One table for each system."""

    gps: SystemSettings = SystemSettings(2.4, 1e-8)
    galileo: SystemSettings = SystemSettings(3.12, 2e-4)
    beidou: SystemSettings = SystemSettings(4.0, 6e-5)
    glonass: SystemSettings = SystemSettings(6.0, 1e-4)
    qzss: SystemSettings = SystemSettings(2.4, 1e-4)

    def by_letter(self) -> dict[str, SystemSettings]:
        return {"G": self.gps, "E": self.galileo, "C": self.beidou, "R": self.glonass, "J": self.qzss}


class ErrorSettings(Section, frozen=True):
    """The Gaussian overbound of fault-free range errors."""

    code_model: Annotated[
        Literal["ground", "airborne"],
        about("`ground` uses the five code_ values below; `airborne` the standard aircraft curves."),
    ] = "ground"
    code_floor_m: Annotated[Sigma, about("Code noise and multipath of one band, high in the sky.")] = 0.4
    code_horizon_m: Annotated[SmallLength, about("What is added to that at the horizon.")] = 1.2
    code_elevation_scale_deg: Annotated[Positive, about("The addition falls by e over this angle.")] = 15.0
    code_cn0_knee_dbhz: Annotated[
        float, Meta(ge=0, le=60), about("Below this C/N0 the code sigma grows tenfold in 20 dB.")
    ] = 42.0
    code_unsmoothed_factor: Annotated[
        float, Meta(ge=1, le=100), about("Factor on the code sigma when smoothing has just begun.")
    ] = 1.5
    troposphere_sigma_m: Annotated[SmallLength, about("Zenith error of the troposphere model.")] = 0.12
    ionosphere_sigma_m: Annotated[
        tuple[Sigma, Sigma, Sigma],
        about("Zenith error on L1 at geomagnetic latitudes up to 20°, up to 55° and beyond."),
    ] = (9.0, 4.5, 6.0)
    ionosphere_default_factor: Annotated[
        float, Meta(ge=1, le=100), about("Factor on those while no Klobuchar coefficients have arrived.")
    ] = 1.5
    ionosphere_shared: Annotated[
        float, Meta(ge=0, lt=1), about("Share of the ionosphere variance common to all single-band ranges.")
    ] = 0.5
    band_clock_sigma_m: Annotated[
        Sigma, about("Sigma of the receiver's delay between signal combinations of one system.")
    ] = 10.0
    accuracy_ratio: Annotated[
        float,
        Meta(gt=0, le=1),
        about("Orbit and clock sigma for accuracy, as a share of that for integrity."),
    ] = 1.0
    bias_m: Annotated[SmallLength, about("Largest fault-free bias of a range.")] = 0.0


class TrackingSettings(Section, frozen=True):
    """Which measurements are used."""

    elevation_mask_deg: Annotated[float, Meta(ge=0, lt=90), about("Lowest elevation.")] = 10.0
    cn0_mask_dbhz: Annotated[float, Meta(ge=0, le=60), about("Lowest C/N0.")] = 25.0
    smoothing_s: Annotated[float, Meta(ge=0, le=3600), about("Carrier smoothing time; 0 is none.")] = 100.0
    hold_s: Annotated[
        NotNegative, about("How long a cause must be gone before an alert clears or a satellite returns.")
    ] = 60.0
    ignore: Annotated[tuple[SatelliteName, ...], about("Satellites never to use.")] = ()
    use_unhealthy_l5: Annotated[
        bool, about("Use GPS L5, and the orbits that it carries, although it is broadcast as unhealthy.")
    ] = False


class CheckSettings(Section, frozen=True):
    """Plausibility checks for what solution separation cannot see."""

    time_jump: Annotated[bool, about("Withdraw `usable` when time steps or runs backwards.")] = True
    position_jump: Annotated[bool, about("Withdraw `usable` when position jumps against Doppler.")] = True
    max_acceleration_m_s2: Annotated[
        Positive, about("The vehicle's largest acceleration, which widens the jump test across gaps.")
    ] = 10.0
    fixed_at: Annotated[
        tuple[
            Annotated[float, Meta(ge=-90, le=90)],
            Annotated[float, Meta(ge=-180, le=180)],
            Annotated[float, Meta(ge=-1e4, le=1e5)],
        ]
        | None,
        about("Latitude, longitude and ellipsoidal height of an antenna that does not move."),
    ] = None
    fixed_at_tolerance_m: Annotated[NotNegative, about("How well that place is known.")] = 2.0
    receiver_fix: Annotated[bool, about("Warn when the receiver's own fix is far from ours.")] = True
    receiver_fix_multiple: Annotated[
        Positive, about("It may be our level plus this many times its claimed accuracy away.")
    ] = 5.0
    receiver_fix_allowance_m: Annotated[
        NotNegative, about("What is added to our level instead when it claims no accuracy.")
    ] = 25.0


class MonitoringSettings(Section, frozen=True):
    """Everything that the engine reads."""

    profile: Annotated[str, about("The set of defaults for all other values.")] = "ground"
    method: Annotated[str, about("The estimator, detector and bound.")] = "ib-odo"
    limits: LimitSettings = field(default_factory=LimitSettings)
    risk: RiskSettings = field(default_factory=RiskSettings)
    systems: SystemsSettings = field(default_factory=SystemsSettings)
    errors: ErrorSettings = field(default_factory=ErrorSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    checks: CheckSettings = field(default_factory=CheckSettings)
