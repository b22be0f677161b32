"""Under `[time]`, each piece of evidence belongs to a period, and survival is evidence too."""

from relstudy.errors import Mistake
from relstudy.timeline import PERIOD, Timeline


def survived_periods(survived: int, time: Timeline | None) -> int:
    """Raises `Mistake`."""
    if time is None:
        raise Mistake("needs the table [time]", "Add [time] with periods, or say what held with holds.", "survived")
    if survived >= time.periods:
        cause = f"must be less than time.periods, which is {time.periods}, got {survived}"
        raise Mistake(cause, "The periods count from when it was built, so raise them to cover the future.", "survived")
    return survived


def date_of(given: int | None, reads: set[str], time: Timeline | None) -> int:
    """Returns the period in which a statement that reads these names is evaluated. Raises `Mistake`."""
    if time is None:
        if given is not None:
            raise Mistake("needs the table [time]", "Add [time], or remove it.", PERIOD)
        return 1
    if given is None and (changing := sorted(reads.intersection(time.changing))):
        which = "the period t" if changing == [PERIOD] else f"{min(set(changing) - {PERIOD})}, which changes in time"
        raise Mistake(
            f"is missing, but the evidence reads {which}", "Say when it was observed, such as t = 20.", PERIOD
        )
    if given is not None and given > time.periods:
        cause = f"must be at most time.periods, which is {time.periods}, got {given}"
        raise Mistake(cause, "Count it in periods from when the structure was built.", PERIOD)
    return 1 if given is None else given
