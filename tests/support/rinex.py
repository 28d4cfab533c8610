"""RINEX text, written by hand."""


def line(text, label):
    return f"{text:<60}{label}\n"


def types(system, names):
    return line(f"{system}  {len(names.split()):3} {names}", "SYS / # / OBS TYPES")


def header(*lines, version="3.04", kind="OBSERVATION DATA    M"):
    return (
        line(f"{version:>9}{'':11}{kind}", "RINEX VERSION / TYPE")
        + "".join(lines)
        + line("", "END OF HEADER")
    )


def row(satellite, *values):
    """A value is a number, None for a blank field, or a number with its loss-of-lock indicator."""
    pairs = (value if isinstance(value, tuple) else (value, " ") for value in values)
    return (
        satellite + "".join(" " * 16 if value is None else f"{value:14.3f}{flag} " for value, flag in pairs)
    ).rstrip() + "\n"


def epoch(*rows, time="2023 01 01 00 00 30.0000000", flag=0):
    return f"> {time}  {flag}{len(rows):3}\n" + "".join(rows)


def broadcast(satellite, lines, exponent="E"):
    fields = [f"{(index + 1) * -1.5e-3:19.12E}".replace("E", exponent) for index in range(4 * lines - 1)]
    fields.insert(0, "2023 01 01 02 00 00")
    return "".join(
        f"{satellite if at == 0 else '':4}{''.join(fields[at : at + 4])}\n" for at in range(0, len(fields), 4)
    )
