"""Every scenario key, with its type, range, default and meaning.

The manual's key reference and the comments that `init` writes are generated from this file.
"""

from copy import copy
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from hetnet_sim import limits

FORMAT_VERSION = 1


def _whole(value: Any) -> Any:
    """Let 1e6 stand for a million."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list) else [value]


def _with_unit(value: Any) -> Any:
    """Let a bare number reach the rule that asks for its unit."""
    return str(value) if type(value) in (int, float) else value


def key(default: Any, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


Whole = Annotated[int, BeforeValidator(_whole)]
Auto = Literal["auto"]
Column = str | Annotated[int, Field(ge=1)]
Power = Annotated[float, Field(ge=-100, le=100)]
Height = Annotated[float, Field(gt=1, le=1000)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]
Length = Annotated[str, Field(max_length=100), BeforeValidator(_with_unit)]  # of time
Share = Annotated[float, Field(ge=0, le=1)]
RainRate = Annotated[float, Field(ge=0, le=500)]
Rate = Annotated[float, Field(gt=0, le=1e6)]
PathLossName = Literal[
    "paper", "tr36814-macro", "tr36814-pico", "tr36814-relay", "tr38901-uma", "tr38901-umi"
]
LoadUnit = Literal[
    "auto", "bit/s", "kbit/s", "Mbit/s", "Gbit/s", "B/s", "kB/s", "MB/s", "GB/s",
    "bit", "kbit", "Mbit", "Gbit", "Tbit", "B", "kB", "MB", "GB", "TB", "KiB", "MiB", "GiB",
]  # fmt: skip
PolicyName = Literal[
    "alg1", "alg2", "alg2-static", "greedy", "exact", "hrua", "sus", "fair", "wmmse"
]
PolicyText = PolicyName | Annotated[str, Field(pattern=rf"^({'|'.join(get_args(PolicyName))}) *\(")]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )


class Run(Section):
    """What to simulate, and for how long."""

    policies: Annotated[list[PolicyText], BeforeValidator(_listed)] = key(
        ["alg1", "alg2"],
        'Policies to run side by side on the same channels; also as "alg2(margin_db=2)".',
        min_length=1,
    )
    slots: Whole = key(
        1000, "Slots in each drop, or window of a span; warm-up included.", ge=1, le=limits.SLOTS
    )
    drops: Whole = key(1, "Independent random layouts.", ge=1, le=limits.DROPS)
    seed: Whole = key(0, "The random seed.", ge=0, lt=2**63)
    slot_ms: float = key(1.0, "Length of a slot.", ge=1e-3, le=3.6e6)
    warmup_slots: Whole = key(0, "First of those slots, which statistics leave out.", ge=0)
    span: Length | None = key(
        None, 'Real time that a drop samples, such as "7d"; "file" is the length of traffic.file.'
    )
    window: Length = key(
        "auto", 'Time between samples, such as "15min"; auto is an hour, or 1/24 of a shorter span.'
    )

    @property
    def slot_s(self) -> float:
        return self.slot_ms / 1e3


class Cell(Section):
    """The study area: around each hub, or around a centre of its own."""

    radius_m: float = key(
        1000.0, "SAPs lie this near a hub, or the centre; unused in a hex grid.", gt=0, le=1e5
    )
    latitude: float | None = key(None, "A centre, for sites given in degrees.", ge=-90, le=90)
    longitude: float | None = key(None, "A centre, for sites given in degrees.", ge=-180, le=180)
    x_m: float | None = key(None, "A centre, for sites given on a grid; in the file's own unit.")
    y_m: float | None = key(None, "A centre, for sites given on a grid; in the file's own unit.")

    @property
    def has_centre(self) -> bool:
        return self.latitude is not None or self.x_m is not None


class TableFile(Section):
    encoding: str | None = key(None, "Text encoding of the file, if it is not detected rightly.")
    decimal: Literal["auto", ".", ","] = key("auto", "Decimal mark in the file.")
    sheet: Column | None = key(
        None, "The sheet, layer or archive member, if there are several: name or number (from 1)."
    )


class SiteTable(TableFile):
    section: ClassVar[str]
    file: str | None = None
    latitude_column: Column | None = key(None, "Column name or number (from 1).")
    longitude_column: Column | None = key(None, "Column name or number (from 1).")
    x_column: Column | None = key(None, "Column of eastings: name or number (from 1).")
    y_column: Column | None = key(None, "Column of northings: name or number (from 1).")
    pair_order: Literal["auto", "latitude-first", "longitude-first"] = key(
        "auto", "Order of two bare coordinates in one cell; auto stops if it is unclear."
    )
    name_column: Column | None = key(None, "Column that names each site.")
    height_column: Column | None = key(None, "Column of heights, in metres unless it says feet.")
    power_column: Column | None = key(None, "Column of powers, in dBm unless it says W or mW.")
    crs: str | None = key(None, 'Coordinate system of the file, such as "EPSG:2263".')
    merge_m: float | None = key(None, "Rows this near each other are one site.", ge=0, le=1e4)


class Network(Section):
    """Several hubs. Each sector has its own array, power budget and controller."""

    layout: Literal["single", "hex"] = key("single", "One site, unless hub.file is set; or a grid.")
    rings: Whole = key(1, "hex: 1 gives 7 sites, and 2 gives 19.", ge=1, le=2)
    spacing_m: float = key(500.0, "hex: distance between neighbouring sites.", ge=10, le=1e7)
    wrap_around: bool = key(True, "hex: repeat the grid on all sides, so that it has no edge.")
    sectors: Annotated[Literal[1, 3], BeforeValidator(_whole)] = key(1, "Sectors of each site.")
    coordination: Literal["powers", "none"] = key(
        "powers", "Whether the sectors solve for their powers together."
    )
    interferers: Whole = key(
        8,
        "Interfering sectors that have fading; the rest count by their mean gain.",
        ge=0,
        le=3 * limits.HUBS,
    )


class Hub(SiteTable):
    """The backhaul hub. The macro station shares its place and its array."""

    section = "hub"
    file: str | None = key(None, "Hub sites, as a table or a map file.")
    within_m: float | None = key(None, "Keep only the file's sites this near the position.", gt=0)
    antennas: Whole = key(4, "Antennas in the array, M.", ge=1, le=limits.ANTENNAS)
    power_dbm: Power = key(30.0, "Total backhaul transmit power.")
    height_m: Height = key(25.0, "Height above the ground.")
    azimuth_deg: float = key(
        0.0, "Broadside of the (first) array, clockwise from north.", ge=-360, le=360
    )
    pattern: Literal["auto", "isotropic", "tr38901"] = key(
        "auto", "Element pattern, below antenna_gain_db; auto is TR 38.901's with three sectors."
    )
    rows: Whole = key(1, "Rows of a planar array; they must divide the antennas.", ge=1)
    elements: Whole = key(1, "Elements, one above another, that form each antenna.", ge=1, le=64)
    tilt_deg: float = key(0.0, "Electrical downtilt of those elements.", ge=-90, le=90)
    mechanical_tilt_deg: float = key(0.0, "Downtilt of the whole array.", ge=-90, le=90)
    latitude: float | None = key(None, "Position, for sites given in degrees.", ge=-90, le=90)
    longitude: float | None = key(None, "Position, for sites given in degrees.", ge=-180, le=180)
    x_m: float = key(0.0, "Position, for sites given on a grid; in the file's own unit.")
    y_m: float = key(0.0, "Position, for sites given on a grid; in the file's own unit.")


class Saps(SiteTable):
    """Small-cell access points."""

    section = "saps"
    count: Whole = key(12, "SAPs of each site, N; unused with a file.", ge=1, le=limits.SAPS)
    power_dbm: Power = key(30.0, "Transmit power limit of each SAP.")
    radius_m: float = key(30.0, "Users start within this distance of their SAP.", gt=0, le=1e4)
    height_m: Height = key(10.0, "Height above the ground.")
    file: str | None = key(None, "Sites, as a table or a map file. Those in the area become SAPs.")
    users_column: Column | None = key(None, "Column of each site's number of users.")
    parent_column: Column | None = key(
        None, "Column that names the SAP or hub that feeds each site; a blank is its best hub."
    )
    antenna_gain_db: float = key(
        0.0, "Peak gain of the backhaul antenna, on top of backhaul.antenna_gain_db.", ge=0, le=100
    )
    beamwidth_deg: float | None = key(
        None,
        "Half-power width of that antenna, aimed at its parent; else isotropic.",
        ge=0.1,
        le=360,
    )
    bias_db: float = key(
        0.0, "Range expansion: added to a SAP's power in cell selection by power.", ge=-100, le=100
    )


class Users(Section):
    """Users, and which SAP each belongs to."""

    per_sap: Whole = key(1, "Users placed around each SAP.", ge=1, le=limits.USERS)
    min_distance_m: float = key(10.0, "Users start at least this far from their SAP.", ge=0)
    height_m: Height = key(1.5, "Height above the ground.")
    penetration_loss_db: float = key(20.0, "Extra loss on both user links.", ge=0, le=200)
    uniform_share: Share = key(0.0, "Share placed uniformly over the area, not around a SAP.")
    indoor_share: Share | None = key(
        None, "Share in buildings, with TR 38.901's loss in place of penetration_loss_db."
    )
    high_loss_share: Share = key(0.5, "indoor: share of buildings of the high-loss kind.")
    min_floors: Whole = key(4, "indoor: fewest floors of a building.", ge=1, le=100)
    max_floors: Whole = key(8, "indoor: most floors of a building.", ge=1, le=100)
    association: Literal["auto", "home", "strongest"] = key(
        "auto",
        "Stay with the home SAP, or follow the strongest; auto follows moving or spread users.",
    )
    hysteresis_db: float = key(3.0, "Lead that another cell needs to win a user.", ge=0, le=100)
    cell_selection: Literal["rate", "power"] = key(
        "rate", "With macro.serves_users: choose the tier by expected rate, or by received power."
    )


class Buildings(TableFile):
    """Buildings, which decide the line of sight of every link whose `los` is random."""

    file: str | None = key(None, "Footprints, as a map file.")
    crs: str | None = key(None, 'Coordinate system of the file, such as "EPSG:2263".')
    height_column: Column | None = key(None, "Column of heights above ground, if not `height`.")
    height_unit: Literal["auto", "m", "ft"] = key(
        "auto", "Unit of bare heights; auto is metres, unless the column's name says feet."
    )
    storeys_column: Column | None = key(None, "Column of storeys, for buildings without a height.")
    storey_m: float = key(3.0, "Height of one of those storeys.", ge=1, le=20)
    default_height_m: Height | None = key(
        None, "Height of a building that has neither. Unset, the median of the file."
    )
    fresnel_clearance: float = key(
        0.6, "Share of the first Fresnel zone's radius that must be free; 0 for none.", ge=0, le=2
    )
    layout: Literal["none", "grid"] = key("none", "An invented street grid, in place of a file.")
    block_m: float = key(80.0, "grid: side of a block, which has four buildings.", ge=10, le=1e4)
    street_m: float = key(20.0, "grid: width of a street.", ge=5, le=1e4)
    min_height_m: Height = key(10.0, "grid: least height of a building.")
    max_height_m: Height = key(30.0, "grid: greatest height of a building.")
    seed: Whole = key(0, "grid: draws the heights, which all drops share.", ge=0, lt=2**63)

    @property
    def exist(self) -> bool:
        return self.file is not None or self.layout == "grid"


def _path_loss(default: str) -> Any:
    return key(default, "Path-loss model.")


def _antenna_gain(default: float) -> Any:
    return key(default, "Transmit and receive element gains, summed.", ge=-100, le=100)


def _noise_figure(default: float) -> Any:
    return key(default, "Noise figure of the receiver.", ge=0, le=100)


def _min_distance(default: float) -> Any:
    return key(default, "Shorter links get the path loss of this distance.", ge=0.1, le=1e5)


class Link(Section):
    path_loss: PathLossName = _path_loss("paper")
    bandwidth_mhz: float = key(10.0, "Bandwidth.", ge=1e-3, le=1e5)
    carrier_ghz: float = key(2.0, "Carrier, for TR 38.901 and the weather.", gt=0, le=1000)
    antenna_gain_db: float = _antenna_gain(5.0)
    noise_figure_db: float = _noise_figure(9.0)
    min_distance_m: float = _min_distance(10.0)
    los: Literal["random", "always", "never"] = key(
        "random", "Line of sight; random follows the buildings, or else the model's probability."
    )
    shadowing_db: Auto | Annotated[float, Field(ge=0, le=30)] = key(
        "auto", "Standard deviation of shadowing; auto takes the path-loss model's."
    )
    decorrelation_m: Auto | Annotated[float, Field(ge=0, le=1e5)] = key(
        "auto", "Correlation distance of shadowing; 0 is independent, auto takes the model's."
    )
    fading: Literal["rayleigh", "rician"] = key("rayleigh", "Fast fading.")
    rician_k_db: Auto | Annotated[float, Field(ge=-100, le=100)] = key(
        "auto", "Rician K; auto draws TR 38.901's for line-of-sight links and 0 for the rest."
    )
    doppler_hz: float | None = key(
        None, "Largest Doppler shift. Unset, fading is independent in each slot.", ge=0, le=1e6
    )

    @property
    def bandwidth_hz(self) -> float:
        return self.bandwidth_mhz * 1e6


class ArrayLink(Link):
    fading: Literal["rayleigh", "rician", "tr38901"] = key(  # type: ignore[assignment]
        "rayleigh", "Fast fading; tr38901 has clusters of rays, each with its own direction."
    )
    antenna_correlation: float = key(0.0, "Correlation of neighbouring antennas.", ge=0, lt=1)


class Backhaul(ArrayLink):
    """Links from the hub to the SAPs."""

    noise_figure_db: float = _noise_figure(10.0)
    band: Literal["separate", "shared"] = key(
        "separate",
        "Shared: half-duplex SAPs use this one band in turns, and the baseline has it all.",
    )
    time_share: Auto | Annotated[float, Field(ge=0.01, le=0.99)] = key(
        "auto", "The backhaul's part of each slot in a shared band; auto seeks the most throughput."
    )
    file: str | None = key(None, "Channels to replay (.npy, .npz, .mat) in place of the models.")
    variable: str | None = key(None, "Name of the array, if the file holds several.")
    axes: str = key(
        "slot,sap,antenna", "Order of the axes, also sector and subcarrier; _ is one of length 1."
    )
    subcarrier: Whole = key(0, "The one to replay, counted from 0.", ge=0, le=10**6)
    file_gain_db: float = key(0.0, "Gain applied to replayed channels.", ge=-300, le=300)
    apply_path_loss: bool = key(False, "The file holds fading alone; put the model's gains on it.")
    loop: bool = key(False, "Start the file again when the run outlasts it.")
    window_slots: Whole = key(1000, "Slots averaged for each large-scale gain estimate.", ge=1)


def _as_on_other_links(name: str) -> Any:
    return copy(ArrayLink.model_fields[name])


class Relay(Section):
    """SAPs that feed other SAPs. They use the backhaul's band, and never send while they listen."""

    max_hops: Whole = key(
        1, "Most links from a hub to a SAP; 1 is no relays.", ge=1, le=limits.HOPS
    )
    antennas: Whole = key(4, "Antennas in the array that a SAP forwards from.", ge=1, le=64)
    power_dbm: Power = key(30.0, "Total transmit power of that array.")
    time_share: Auto | Annotated[float, Field(ge=0.01, le=0.99)] = key(
        "auto", "The first hop's part of the backhaul's time; auto optimises it in each slot."
    )
    path_loss: PathLossName = _path_loss("tr38901-umi")
    antenna_gain_db: float = _antenna_gain(5.0)
    min_distance_m: float = _min_distance(10.0)
    los: Literal["random", "always", "never"] = _as_on_other_links("los")
    shadowing_db: Auto | Annotated[float, Field(ge=0, le=30)] = _as_on_other_links("shadowing_db")
    decorrelation_m: Auto | Annotated[float, Field(ge=0, le=1e5)] = _as_on_other_links(
        "decorrelation_m"
    )
    fading: Literal["rayleigh", "rician", "tr38901"] = _as_on_other_links("fading")
    rician_k_db: Auto | Annotated[float, Field(ge=-100, le=100)] = _as_on_other_links("rician_k_db")
    doppler_hz: float | None = _as_on_other_links("doppler_hz")
    antenna_correlation: float = _as_on_other_links("antenna_correlation")


class Access(Link):
    """Links from the SAPs to users."""

    path_loss: PathLossName = _path_loss("tr36814-pico")
    carrier: Literal["separate", "macro"] = key(
        "separate", "With macro.serves_users: a carrier of their own, or the macro station's."
    )
    bulk_removal: Auto | bool = key(
        "auto", "With over 100 users, reject several in each round; auto does with several sites."
    )


class Macro(ArrayLink):
    """Links from the macro station to users: in the macro-only baseline, and beside the SAPs."""

    path_loss: PathLossName = _path_loss("tr36814-macro")
    antenna_gain_db: float = _antenna_gain(14.0)
    min_distance_m: float = _min_distance(35.0)
    power_dbm: Power = key(30.0, "Total transmit power.")
    fallback: bool = key(False, "Serve, on the macro's own carrier, users whose SAP did not.")
    serves_users: bool = key(False, "Keep users of its own in the case with SAPs.")
    blank_share: float = key(
        0.0, "On a carrier shared with the SAPs: the share of it left to them alone.", ge=0, le=0.99
    )


class Weather(Section):
    """Gases and rain, on every link at its own carrier."""

    gases: bool = key(False, "Add the absorption by oxygen and water vapour (ITU-R P.676).")
    rain_mm_h: RainRate = key(0.0, "Steady rain, uniform along each path (ITU-R P.838).")
    r001_mm_h: float | None = key(
        None, "The rain rate exceeded for 0.01% of a year; it gives availability.", ge=0.1, le=500
    )
    polarisation: Literal["vertical", "horizontal"] = key(
        "vertical", "Rain weakens horizontal polarisation more."
    )


class Shadowing(Section):
    """How shadowing drifts in time."""

    update_slots: Whole = key(1000, "Slots between updates; 0 freezes it.", ge=0, le=limits.SLOTS)
    correlation: float = key(0.95, "Correlation from one update to the next.", ge=0, le=1)


class Mobility(Section):
    """Users walk between random waypoints."""

    speed_mps: float = key(0.0, "Speed; 0 keeps users still.", ge=0, le=500)
    range_m: float = key(100.0, "Waypoints lie this close to the home SAP.", ge=1, le=1e5)
    update_slots: Whole = key(100, "Slots between moves.", ge=1, le=limits.SLOTS)


class Csi(Section):
    """What the hub and the macro station know of their channels."""

    error_db: float | None = key(
        None, "Power of the estimation error relative to the channel's.", ge=-200, lt=0
    )
    delay_slots: Whole = key(0, "Age of the estimate.", ge=0, le=1000)


class Traffic(TableFile):
    """What users request. A key that names a model belongs to that model."""

    model: Literal["random", "constant", "on-off", "ftp3", "replay", "full-buffer"] = key(
        "random", "Demand model; random is the paper's."
    )
    min_sinr_db: float = key(4.3, "random: lowest SINR target.", ge=-100, le=100)
    max_sinr_db: float = key(18.7, "random: highest SINR target.", ge=-100, le=100)
    sinr_levels_db: Annotated[
        list[Annotated[float, Field(ge=-100, le=100)]], BeforeValidator(_listed)
    ] = key([], "random: equally likely SINR targets, in place of that range.", max_length=10_000)
    hold_slots: Whole = key(
        1, "random: mean life of a demand; 1 redraws each slot, 0 never.", ge=0, le=limits.SLOTS
    )
    rate_mbps: float = key(20.0, "constant, on-off: rate of an active user.", ge=0, le=1e6)
    on_s: Seconds = key(1.0, "on-off: mean time on.")
    off_s: Seconds = key(1.0, "on-off: mean time off.")
    files_per_s: float = key(1.0, "ftp3: arrival rate for each user.", ge=0, le=1e6)
    file_size_mb: float = key(0.5, "ftp3: file size in megabytes.", ge=1e-6, le=1e5)
    buffer_files: Whole = key(100, "ftp3: files a queue holds; more are dropped.", ge=1, le=10**5)
    drain_s: Seconds = key(0.1, "ftp3: a user requests its backlog divided by this time.")
    step_mbps: Rate = key(10.0, "ftp3: that demand is rounded up to a multiple of this.")
    cap_mbps: Rate = key(40.0, "ftp3, full-buffer: largest demand, unless service is elastic.")
    daily_profile: list[Annotated[float, Field(ge=0, le=1e6)]] = key(
        [], "Load factors for equal parts of a day, such as 24 hours.", max_length=10_000
    )
    weekly_profile: list[Annotated[float, Field(ge=0, le=1e6)]] = key(
        [], "Further factors for equal parts of a week, such as 7 days.", max_length=10_000
    )
    day_s: Seconds = key(86400.0, "Simulated length of the profile's day.")
    file: str | None = key(None, "replay: table of load over time.")
    time_column: Column | None = key(None, "replay: column name or number (from 1).")
    series_column: Column | None = key(None, "replay: column that names the series (long shape).")
    value_columns: Annotated[list[Column], BeforeValidator(_listed)] = key(
        [], "replay: columns of load. Wide shape: one series each. Long shape: summed."
    )
    time_format: str = key(
        "auto", "replay: auto, day-first, month-first, a unit (ns to days) or a strptime pattern."
    )
    period_min: float | None = key(
        None, "replay: length of a day's numbered periods.", gt=0, le=1440
    )
    repeated: Literal["auto", "sum", "mean"] = key(
        "auto", "replay: how rows with one timestamp combine; auto sums, and warns if in doubt."
    )
    unit: LoadUnit = key(
        "auto",
        "replay: unit of the values; a volume is per time step. auto: the header's, or Mbit/s.",
    )
    match: Literal["auto", "name", "position"] = key(
        "auto", "replay: how series go to SAPs; auto is by name if any name fits."
    )
    scale: float = key(1.0, "replay: factor on the values.", gt=0, le=1e12)
    speedup: float = key(1.0, "replay: seconds of the file per simulated second.", gt=0, le=1e12)
    loop: bool = key(False, "replay: start again when the run outlasts the file.")


class Service(Section):
    """How demand becomes throughput, with SAPs and without."""

    model: Literal["whole-sap", "per-user", "elastic"] = key(
        "whole-sap",
        "The backhaul carries all of a SAP's users or none (the paper's), some, or any rate.",
    )
    rates: Literal["shannon", "nr-64qam", "nr-256qam", "tr36942"] = key(
        "shannon", "The rate that an SINR carries."
    )
    gap_db: Auto | Annotated[float, Field(ge=0, le=30)] = key(
        "auto", "Extra SINR that every rate needs; auto is 2 for the NR tables, else 0."
    )
    bler_target: float = key(
        0.1, "per-user, elastic: the largest share of blocks to lose.", ge=1e-4, le=0.5
    )
    overhead: float = key(
        0.0, "Share of every link's resources for pilots and control.", ge=0, lt=1
    )
    subbands: Auto | Annotated[Whole, Field(ge=1, le=limits.SUBBANDS)] = key(
        "auto", "per-user, elastic: equal parts of an array's band; auto follows the load."
    )
    sharing: Literal["round-robin", "proportional-fair", "max-throughput"] = key(
        "round-robin", "per-user, elastic: how a SAP schedules its users."
    )
    window_slots: Whole = key(
        100, "per-user, elastic: memory of proportional fairness.", ge=2, le=limits.SLOTS
    )


class Control(Section):
    """Settings of the admission policies."""

    baseline_policy: PolicyText | None = key(
        None, "The policy of the macro-only baseline. Unset, each policy runs its own."
    )
    margin_db: float = key(0.0, "Every policy aims this far above each target.", ge=0, le=60)
    gain_threshold_db: float = key(0.0, "Cached policies ignore smaller drift in gain.", ge=0)
    target_threshold_db: float = key(0.0, "Cached policies ignore smaller drift in target.", ge=0)
    outage_target: float | None = key(
        None, "Built-in policies keep link outage below this.", ge=1e-4, le=0.5
    )
    trust_estimate: bool = key(False, "Take the channel estimate for the truth.")
    refit: Auto | bool = key(
        "auto", "alg2: fit its set to each slot; auto does, except on the paper's own model."
    )
    use_directions: bool = key(
        True, "Plan with the links' covariances and direct rays; alg2-static never does."
    )
    sus_alpha: float = key(0.3, "sus: largest correlation with a chosen direction.", gt=0, le=1)
    work_limit: Whole = key(200_000, "exact: feasibility tests per solve.", ge=1, le=10**12)
    fair_solver: Literal["greedy", "exact", "wmmse"] = key("greedy", "fair: the solver underneath.")
    fair_window_slots: Whole = key(100, "fair: memory of past throughput.", ge=2, le=limits.SLOTS)


class Traces(Section):
    """What is recorded."""

    links_every: Auto | Annotated[int, Field(ge=0, le=limits.SLOTS)] = key(
        "auto", "Record links in one slot of this many; 0 never, auto at most 2,000 slots a drop."
    )


class Event(Section):
    """Scripted events; write one [[events]] table for each."""

    kind: Literal["sap-fails", "sap-returns", "hub-fails", "hub-returns", "surge", "rain"] = Field(
        description="What happens."
    )
    at_s: float = Field(description="Seconds from the start of the drop.", ge=0, le=1e12)
    sap: Whole | None = key(None, "The SAP, counted from 0. A surge without one is global.", ge=0)
    hub: Whole | None = key(None, "The site, counted from 0; its macro station goes with it.", ge=0)
    factor: float = key(2.0, "surge: factor on the load.", ge=0, le=1e6)
    rain_mm_h: RainRate | None = key(None, "rain: its rate, in place of weather.rain_mm_h.")
    duration_s: Seconds | None = key(None, "The failure, surge or rain ends after this long.")


class Scenario(Section):
    """A validated, immutable scenario. Make one with `load_scenario`."""

    format: Literal[1] = key(FORMAT_VERSION, "Version of the scenario format.")
    name: str = key("scenario", "Label in reports; by default the file's name.", max_length=200)
    run: Run = Field(default_factory=Run)
    cell: Cell = Field(default_factory=Cell)
    network: Network = Field(default_factory=Network)
    hub: Hub = Field(default_factory=Hub)
    saps: Saps = Field(default_factory=Saps)
    users: Users = Field(default_factory=Users)
    buildings: Buildings = Field(default_factory=Buildings)
    backhaul: Backhaul = Field(default_factory=Backhaul)
    relay: Relay = Field(default_factory=Relay)
    access: Access = Field(default_factory=Access)
    macro: Macro = Field(default_factory=Macro)
    weather: Weather = Field(default_factory=Weather)
    shadowing: Shadowing = Field(default_factory=Shadowing)
    mobility: Mobility = Field(default_factory=Mobility)
    csi: Csi = Field(default_factory=Csi)
    traffic: Traffic = Field(default_factory=Traffic)
    service: Service = Field(default_factory=Service)
    control: Control = Field(default_factory=Control)
    traces: Traces = Field(default_factory=Traces)
    events: list[Event] = Field(default_factory=list)
