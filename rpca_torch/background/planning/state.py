"""What is stored of a planner that learns from the past: tensors, arrays and numbers.

This is part of the subtractors' stored format. A change to it needs a new version, and a migration
in `nn/legacy.py`.
"""

from typing import Any

from ...imaging import Frame
from ..locator import Locator
from ..rendering import Renderer
from ..views import View
from .atlas import Stop
from .behind import Refits
from .follower import CameraFollower, Fade
from .planner import Planner
from .span import Way

State = dict[str, Any]


def save(planner: Planner) -> State:
    """A refit that is under way is finished first, so that a copy has it too."""
    assert planner.worker is not None
    follower, keys, refits, stops = (
        planner.follower,
        planner.keys,
        planner.refits,
        planner.atlas.stops,
    )
    views = {locator: locator.view.to_state() for locator in [*stops, follower.locator]}

    def frames(some: list[Frame]) -> list[tuple[Any, ...]]:
        return [(frame.image, frame.number, frame.pose) for frame in some]

    def shown(renderer: Renderer) -> tuple[Any, ...]:
        view = views.get(renderer.locator) or renderer.locator.view.to_state()
        return view, renderer.coefficients

    return {
        "period": planner.period,
        "stops": [(views[locator], frames(stop.keys)) for locator, stop in stops.items()],
        "at_stop": [*stops].index(follower.stop) if follower.stop in stops else None,
        "view": shown(follower.renderer),
        "pose": follower.pose,
        "rested": follower.rested,
        "fade": follower.fade and (shown(follower.fade.renderer), *follower.fade[1:]),
        "keys": (frames(keys.frames), keys.here, keys.count, keys.stride),
        "slides": keys.way is Way.SLIDES,
        "refits": (refits.began_at, refits.begins_at, refits.takes_over_at, refits.pending),
        "refitted": None if refits.pending is None else planner.worker.result().to_state(),
        "checked": refits.checked and refits.checked.image,
    }


def restore(planner: Planner, state: State) -> None:
    """Into a new planner."""
    assert planner.worker is not None
    locators: dict[int, Locator] = {}
    device = planner.device

    def locator(view: State) -> Locator:
        return locators.setdefault(id(view), Locator(View.from_state(view)))

    def frames(some: list[tuple[Any, ...]]) -> list[Frame]:
        return [Frame(image, number=number, pose=pose) for image, number, pose in some]

    planner.period, keys = state["period"], planner.keys
    stops = planner.atlas.stops = {
        locator(view): Stop(frames(some)) for view, some in state["stops"]
    }
    follower = planner.follower = CameraFollower(locator(state["view"][0]), state["pose"], device)
    follower.renderer.coefficients, follower.rested = state["view"][1], state["rested"]
    follower.stop = None if state["at_stop"] is None else [*stops][state["at_stop"]]
    if state["fade"]:
        (view, coefficients), *rest = state["fade"]
        follower.fade = Fade(Renderer(locator(view), device), *rest)
        follower.fade.renderer.coefficients = coefficients
    keys.frames, (keys.here, keys.count, keys.stride) = frames(state["keys"][0]), state["keys"][1:]
    keys.way, planner.refits = Way.SLIDES if state["slides"] else None, Refits(*state["refits"])
    planner.refits.checked = None if state["checked"] is None else Frame(state["checked"])
    if state["refitted"]:
        planner.worker.start(lambda: View.from_state(state["refitted"]))
