"""What condensation does to rain, for the ledger.

Volumes are linear in time within a step, so the growth that lies ahead in it is known. It is booked when the step
begins, and put right when two droplets merge.
"""

from mizzle.compiled import inline, routine
from mizzle.particles.collisions.spectrum.growing import cloud as clouds
from mizzle.particles.collisions.spectrum.growing.cloud import (
    COLUMNS,
    COUNT,
    GAIN,
    GROUPS,
    HIGH,
    IS_INDIVIDUAL,
    LOW,
    START,
    VOLUME,
    Cloud,
    Droplet,
)
from mizzle.particles.state.ledger import CONDENSED, CROSSED, Ledger, book


@routine
def book_droplet_ahead(ledger: Ledger, now: float, at_end: float, number: float) -> None:
    """Of a droplet with these volumes. A negative number density takes it out again."""
    is_rain, will_be_rain = now >= ledger.rain_radius**3, at_end >= ledger.rain_radius**3
    if is_rain and will_be_rain:
        book(ledger.digits, CONDENSED, number * (at_end - now))
    elif is_rain or will_be_rain:
        book(ledger.digits, CONDENSED, number * (at_end if will_be_rain else -now))
        book(ledger.digits, CROSSED, number if will_be_rain else -number)


@inline
def _volumes(droplet: Droplet, cloud: Cloud, left: float) -> tuple[float, float]:
    return droplet.volume(cloud, left), droplet.value(cloud, VOLUME)


@routine
def book_cloud_ahead(ledger: Ledger, cloud: Cloud, left: float, sign: float) -> None:
    """Of all droplets, when this share of the step is `left`. Only a group across the threshold is looked into."""
    number, threshold = sign * cloud.number, ledger.rain_radius**3
    for column in range(cloud.sizes[COLUMNS]):
        now, at_end = _volumes(clouds.individual(column), cloud, left)
        if cloud.columns[IS_INDIVIDUAL, column] and max(now, at_end) >= threshold:
            book_droplet_ahead(ledger, now, at_end, number)
    for group in range(cloud.sizes[GROUPS]):
        own = cloud.groups[group]
        ends = _volumes(clouds.individual(own[LOW]), cloud, left) + _volumes(clouds.individual(own[HIGH]), cloud, left)
        if min(ends) >= threshold:
            low, high = cloud.columns[GAIN, own[LOW]], cloud.columns[GAIN, own[HIGH]]
            gain = own[COUNT] * low + cloud.upper_weights[group] * (high - low)
            book(ledger.digits, CONDENSED, number * left * gain)
        elif max(ends) >= threshold:
            for member in range(own[START], own[START] + own[COUNT]):
                now, at_end = _volumes(clouds.member_of(cloud, group, member), cloud, left)
                book_droplet_ahead(ledger, now, at_end, number)
