"""A study's findings as a table, as JSON and as CSV."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from drivers.host.terminal import printable
from monitor.study.availability.scenario import Sampling, Scenario
from monitor.study.availability.summary import FIGURES, Finding
from monitor.study.availability.support import caveats
from monitor.study.text import aligned

_SCHEMA = 1


def describe(sampling: Sampling) -> str:
    if sampling.site:
        where = f"at {sampling.site[0]:g}°, {sampling.site[1]:g}°"
    else:
        where = f"{sampling.place_count:,} places on a {180 / sampling.shape[0]:.3g}° grid"
    when = f"{sampling.hours:g} h in steps of {sampling.step_s:g} s"
    return f"{sampling.geometry_count:,} geometries: {where}, {when}"


def _cell(finding: Finding, figure: str) -> str:
    value, published = finding.figures.get(figure), finding.published.get(figure)
    ours = (
        "-"
        if value is None
        else "unbounded"
        if math.isinf(value)
        else f"{value:.{FIGURES[figure].decimals}f}"
    )
    return ours if published is None else f"{ours} ({published:g})"


def _caveats(scenario: Scenario) -> list[str]:
    return list(dict.fromkeys(caveat for case in scenario.cases for caveat in caveats(case)))


def table(scenario: Scenario, findings: Sequence[Finding]) -> str:
    shown = [figure for figure in FIGURES if any(figure in finding.figures for finding in findings)]
    rows = [["Case", "Method", *(FIGURES[figure].heading for figure in shown)]]
    rows += [[each.case.name, each.method, *(_cell(each, figure) for figure in shown)] for each in findings]
    if {finding.case.name for finding in findings} == {"base"}:
        rows = [row[1:] for row in rows]
    lines = [
        printable(scenario.title),
        f"Vertical integrity in {describe(scenario.sampling)}.",
        "",
        *aligned(rows),
    ]
    remarks = ["Published figures are in brackets."] * any(finding.published for finding in findings)
    if remark := " ".join([*remarks, *printable(scenario.note).split(), *_caveats(scenario)]):
        lines += ["", textwrap.fill(remark, 100, break_on_hyphens=False)]
    return "\n".join(lines)


def _method_entry(finding: Finding) -> dict[str, object]:
    figures = {
        name: round(value, 4) if math.isfinite(value) else None for name, value in finding.figures.items()
    }
    return {**figures, "published": finding.published}


def document(scenario: Scenario, findings: Sequence[Finding]) -> Mapping[str, object]:
    """`methods` is that of the first case."""
    cases: dict[str, dict[str, object]] = {}
    for finding in findings:
        cases.setdefault(finding.case.name, {})[finding.method] = _method_entry(finding)
    return {
        "schema": _SCHEMA,
        "scenario": printable(scenario.name),
        "geometries": scenario.sampling.geometry_count,
        "caveats": _caveats(scenario),
        "methods": next(iter(cases.values())),
        "cases": {name: {"methods": methods} for name, methods in cases.items()},
    }


def csv_lines(scenario: Scenario, findings: Sequence[Finding]) -> Iterator[str]:
    """A case's name needs no quoting, since it cannot hold a comma or begin a formula."""
    yield "case,method,latitude_deg,longitude_deg,availability_percent,level_m\n"
    places = scenario.sampling.places()
    for finding in findings:
        for index, place in enumerate(places):
            level = "" if finding.level_m is None else f"{finding.level_m[index]:.3f}"
            yield (
                f"{finding.case.name},{finding.method},{place.latitude_deg:.7g},{place.longitude_deg:.7g},"
                f"{finding.availability_percent[index]:.4f},{level}\n"
            )
