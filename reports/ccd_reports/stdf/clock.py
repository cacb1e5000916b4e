"""STDF's times count seconds on the tester's wall clock, and name no zone. We take it for ours."""

from datetime import UTC, datetime, timedelta

# Windows knows no zone for the first day of 1970.
_EARLIEST = datetime(1970, 1, 3, tzinfo=UTC)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moment_of(seconds: int) -> datetime:
    wall = _EPOCH + timedelta(seconds=seconds)
    return wall - _offset(max(wall, _EARLIEST).replace(tzinfo=None))


def seconds_of(moment: datetime) -> int:
    wall = moment + _offset(max(moment, _EARLIEST))
    return min(max(int(wall.timestamp()), 0), 2**32 - 1)


def _offset(moment: datetime) -> timedelta:
    return moment.astimezone().utcoffset() or timedelta()
