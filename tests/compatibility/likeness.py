"""Whether today's message still says all that a recorded one said."""


def differences(was, today, varying=(), where="$"):
    """A map may have gained fields. Of a field that is `varying`, only the type must be the same."""
    if isinstance(was, dict) and isinstance(today, dict):
        found = [f"{where}.{name} is gone" for name in was if name not in today]
        for name in was.keys() & today.keys():
            if name not in varying or not _reads_as(was[name], today[name]):
                found += differences(was[name], today[name], varying, f"{where}.{name}")
        return found
    if isinstance(was, list) and isinstance(today, list) and len(was) == len(today):
        pairs = enumerate(zip(was, today, strict=True))
        return [each for place, pair in pairs for each in differences(*pair, varying, f"{where}[{place}]")]
    return [] if was == today and _reads_as(was, today) else [f"{where} was {was!r}, and is {today!r}"]


def _reads_as(was, today):
    """A released reader takes a whole number for a float, but not the other way round."""
    return type(today) is type(was) or (type(was), type(today)) == (float, int)
