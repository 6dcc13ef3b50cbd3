"""Calendar dates, in each form that a column or an option may hold them."""

import datetime
import re

import numpy as np
import pandas as pd

from pseudoreg.notes import show
from pseudoreg.support.types import Array, Column

DAYS_IN = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
DAY = pd.Timedelta(days=1)
# Year first, and whole: any other way of writing a date could be read with its day for its month.
_WHOLE_DATE = re.compile(r"\d{4}(?:[-/. ]\d\d?[-/. ]\d\d?|\d{4})(?P<clock>[T ].+)?")
# From 1979 to 2064 at least, whether the count is SAS's from 1960, R's from 1970 or Excel's from 1900.
_DAY_NUMBERS = (3_000, 60_000)


def read_date(name: str, value: object) -> pd.Timestamp:
    is_a_day = isinstance(value, np.datetime64) and np.datetime_data(value.dtype)[0] not in ("Y", "M", "W")
    is_date = is_a_day or isinstance(value, datetime.date)
    if is_date or (isinstance(value, str) and _WHOLE_DATE.fullmatch(value.strip())):
        try:
            if not pd.isna(date := pd.Timestamp(value)):
                return date
        except ValueError:
            pass
    raise ValueError(
        f"{name} holds {show(value)}, but it must be dates, or whole dates as text such as '2025-06-30'. Complete "
        "partial and missing dates by the rule of your plan, and convert other forms with pd.to_datetime."
    )


def names_a_day(value: object) -> bool:
    """And not an instant, as a timestamp does even at midnight."""
    if isinstance(value, str):
        found = _WHOLE_DATE.fullmatch(value.strip())
        return found is not None and not found["clock"]
    if isinstance(value, np.datetime64):
        return np.datetime_data(value.dtype)[0] == "D"
    return not isinstance(value, datetime.datetime)


def read_dates(name: str, values: Column) -> pd.DatetimeIndex:
    """In the column's own zone. Text whose offsets differ, as with summer time, keeps each date's own clock."""
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    codes, distinct = pd.factorize(np.asarray(values, object))
    dates = [read_date(repr(name), value) for value in distinct]
    if len({str(date.tz) for date in dates}) > 1:
        dates = [date.tz_localize(None) for date in dates]
    return pd.DatetimeIndex(dates)[codes]


def calendar_days(dates: pd.DatetimeIndex) -> Array:
    """The number of each date's day, by its own zone's calendar, on which no day has 23 or 25 hours."""
    return ((dates.tz_localize(None).normalize() - pd.Timestamp(0)) / DAY).to_numpy(float)


def are_day_numbers(values: Array) -> bool:
    """As ``read_sas`` gives the dates of a transport file."""
    return bool(np.all(values % 1 == 0) and _DAY_NUMBERS[0] < values.min() and values.max() < _DAY_NUMBERS[1])


def refuse_dates_as_digits(name: str, values: Array) -> None:
    """The days between 20221231 and 20230101 are not their difference."""
    if np.all((values % 1 == 0) & (values > 19000100) & (values < 22000000) & (values % 100 <= 31)):
        raise ValueError(
            f"{name!r} holds dates written as numbers, such as {values[0]:.0f}. Convert them by "
            f"pd.to_datetime(data[{name!r}], format='%Y%m%d'), and give at= as a date too."
        )
