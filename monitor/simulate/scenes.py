"""What `raimd demo` can show."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.errors import UsageError
from monitor.simulate.faults import parse_injection
from monitor.simulate.scenario import Base, Scenario


class Scene(NamedTuple):
    story: tuple[str, ...]
    faults: tuple[str, ...] = ()
    base: Base | None = None

    @property
    def scenario(self) -> Scenario:
        return Scenario(injections=tuple(map(parse_injection, self.faults)), base=self.base)


SCENES = {
    "fault": Scene(("After 10 s the range of G07 will be 150 m wrong for 30 s.",), ("G07:step=150@10-40",)),
    "takeover": Scene(
        (
            "After 40 s a jammer drowns the sky. From 60 s to 120 s a spoofer sends GPS and Galileo",
            "for a place 1 km to the east. Then the true signals return.",
        ),
        ("takeover=1000@40-120,outage=20",),
    ),
    "repeater": Scene(
        ("From 40 s to 100 s a repeater drowns the sky with the one that it hears 300 m to the east.",),
        ("repeater=300@40-100",),
    ),
    "drag": Scene(
        ("From 10 s on, false GPS signals draw away at 2 m/s, while the other systems stay true.",),
        ("G:drag=2@10",),
    ),
    "tunnel": Scene(
        ("From 10 s to 30 s the receiver is in a tunnel. Nobody attacks it.",), ("tunnel@10-30",)
    ),
    "base": Scene(
        ("After 10 s the data of a base station 2 km away begin to arrive, and the levels fall.",),
        base=Base(from_s=10),
    ),
}


def scene_of(name: str | None, faults: Sequence[str]) -> Scene:
    """Faults are added to a scene that is named, and else take the place of the first."""
    if name is None:
        scene = Scene(()) if faults else SCENES["fault"]
    elif (named := SCENES.get(name.strip().lower())) is not None:
        scene = named
    else:
        raise UsageError(f"the scenes are {', '.join(SCENES)}, not {name[:40]!r}")
    told = [f"Injected: {parse_injection(text)}" for text in faults]
    return Scene((*scene.story, *told), (*scene.faults, *faults), scene.base)
