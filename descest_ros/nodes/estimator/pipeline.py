"""A configured estimator: subscriptions, the live stream and publishers, wired together."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from descest_ros.errors import DescestError, DesignError
from descest_ros.estimators.core.estimate import Estimate
from descest_ros.messages.poses import start_box
from descest_ros.model.model import Model
from descest_ros.model.planar import Pose
from descest_ros.nodes.estimator import publishers
from descest_ros.nodes.estimator.health import Health, Report
from descest_ros.nodes.estimator.preparation import Preparation, Uncompiled
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.estimator.subscriptions import Feed, receive_clock
from descest_ros.nodes.estimator.transform import Transform
from descest_ros.streams import routes
from descest_ros.streams.alignment.channels import channels
from descest_ros.streams.live import Live
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import LOST, SECOND, Timing, Values
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.loading import check_fits

#: Messages kept until a design is ready: three minutes at 1 kHz, in about 60 MB.
_KEPT = 200_000
#: The depth of the queue for `initialpose`. Only the newest matters.
_CLICKS = 1


class Pipeline:
    """Messages that come before the first design are kept, so the first step is not lost."""

    def __init__(self, node: Node, settings: EstimatorParameters, model: Model) -> None:
        self._node, self._settings, self._model = node, settings, model
        self._now = receive_clock(node)
        self._signals = routes.sample_signals(model, settings.simulated)
        self._routes = routes.routes(self._signals)
        self._feeds: list[Feed] = []
        self._truth_feeds: list[Feed] = []
        self._active = False

        self._live: Live | None = None  # There is one from the first design on.
        self._coming: Preparation | None = None
        self._uncompiled: Uncompiled | None = None
        self._early: deque[tuple[str, int, int, Values]] = deque(maxlen=_KEPT)
        self._missed_the_start = False
        topic = node.resolve_topic_name("design")
        self.waiting = f"waiting for a design on {topic}; run design_node, or set design_file"

        pose, limits = publishers.pose_for(settings, model), self._timing(False).limits()
        self._outputs: list[publishers.Output | Transform] = []
        if settings.publish_tf:
            self._outputs.append(Transform(node, settings, pose, limits))
        self._markers = publishers.Markers(node, settings, model, pose)
        own = (signal.topic for signal in (*self._signals, *model.truth.values()) if signal.topic)
        self._outputs[:0] = publishers.outputs(
            node, settings, model, [*map(node.resolve_topic_name, own)]
        )
        self._current = publishers.EstimateOutput(node, settings, "current_estimate")
        self._latest: tuple[int, Estimate] | None = None  # For the markers.
        self._health = Health(bool(node.get_parameter("use_sim_time").value))
        self._starts = pose and node.create_subscription(
            PoseWithCovarianceStamped, "initialpose", partial(self._start_at, pose), _CLICKS
        )

    @property
    def resolution(self) -> float:
        """The seconds between calls of `tick` that keep a step's wait close to `latency`."""
        return min(max(self._timing(False).limits().latency / SECOND / 4, 0.002), 0.01)

    def use(self, design: Design) -> None:
        """Start with this design, or change to it. A design that is refused changes nothing."""
        check_fits(design, self._model)
        if self._settings.estimator not in ("", design.estimator):
            raise DesignError(
                f"the design is for {design.estimator}, not {self._settings.estimator}"
            )
        self._coming = Preparation(design)
        self._take_what_is_ready()
        if self._coming:
            self.waiting = f"{self._coming.activity}; messages are kept meanwhile"

    def _take_what_is_ready(self) -> None:
        if self._coming is None or not self._coming.done:
            return
        design, self._uncompiled = self._coming.design, self._coming.uncompiled
        self._coming, old = None, self._live
        if self._uncompiled and not self._uncompiled.is_too_slow:  # Else the diagnostics log it.
            self._warn(str(self._uncompiled))
        if old is not None and design.irregular != old.runner.design.irregular:
            old.finish()  # The new steps will not continue the old ones.
            old, self._missed_the_start = None, True
        topics = ", ".join(self._node.resolve_topic_name(route.topic) for route in self._routes)
        self._node.get_logger().info(f"running {design.estimator} on {topics}")
        self._markers.use(design)
        for output in (*self._outputs, self._current):
            output.use(design)
        if old is None:
            self._start(design)
        else:
            old.runner.switch(design)
            old.losses.use(design)

    def _start(self, design: Design) -> None:
        runner = Runner(design, trust_initial_state=self._settings.trust_initial_state)
        if self._missed_the_start or len(self._early) == _KEPT:
            self._warn("some data went unseen, so the estimator starts from an unknown state")
            runner.restart(LOST)
        holds = [signal.hold for signal in self._signals[: len(self._model.inputs)]]
        self._live = live = Live(
            runner,
            self._timing(design.irregular),
            channels(self._model, holds),
            self._publish,
            self._warn,
        )
        while self._early:
            live.aligner.push(*self._early.popleft())
        live.backlog.start_the_clock()

    def activate(self) -> None:
        """Subscribe."""
        self._feeds = [
            Feed(self._node, route, self._settings, self._deliver, self._lose)
            for route in self._routes
        ]
        self._active = True

    def deactivate(self) -> None:
        """Unsubscribe. The plant moves on unseen, so the state is unknown afterwards."""
        for feed in self._feeds + self._truth_feeds:
            feed.close()
        self._active, self._feeds, self._truth_feeds = False, [], []
        if self._early or (self._live and self._live.aligner.counts):
            self._early.clear()
            self._missed_the_start = True
            if self._live:
                self._start(self._live.runner.design)

    def close(self) -> None:
        """Remove everything from the node."""
        self._live = None
        self.deactivate()
        self._node.destroy_publisher(self._markers.publisher)
        for output in (*self._outputs, self._current):
            output.close()
        if self._starts:
            self._node.destroy_subscription(self._starts)

    def restart(self, act: Callable[[Runner], None]) -> None:
        """Have `act` start the estimator again, at the first step after the present."""
        if self._live is None:
            raise DesignError(self.waiting)
        self._live.restart(self._now(), act)

    def _start_at(self, pose: Pose, message: PoseWithCovarianceStamped) -> None:
        model = self._model
        guess = self._latest[1].state[: len(model.states)] if self._latest else model.initial_state
        try:
            state, half_widths = start_box(message, self._settings.frame_id, model, pose, guess)
            self.restart(lambda runner: runner.set_state(state, half_widths))
        except DescestError as error:
            self._warn(f"initialpose is refused: {error}")
            return
        box = (
            f"{name} = {value:.4g} +- {width:.3g}" if width < math.inf else f"{name} unknown"
            for name, value, width in zip(model.states, state, half_widths, strict=True)
        )
        self._node.get_logger().info(f"initialpose: starting again from {', '.join(box)}")

    def tick(self) -> None:
        """Let steps go on that have waited long enough."""
        if self._active and self._live:
            self._live.tick(self._now())

    def look_around(self) -> None:
        """Connect to new topics, see who listens, and draw."""
        self._take_what_is_ready()
        if not self._active:
            return
        for feed in self._feeds + self._truth_feeds:
            feed.connect()
        if (live := self._live) is None:
            return
        drawn = self._markers.wanted()
        # The markers show the settled estimate, and in a silence the prediction.
        predicts = drawn and live.aligner.horizon(self._now()) > live.aligner.steps.settling.newest
        live.current = self._current.publish if self._current.wanted() else None
        if predicts:
            live.current = self._predict
        if drawn and not self._truth_feeds:
            signals = routes.truth_signals(self._model, self._settings.simulated)
            truths = routes.routes(signals, beside=self._routes)
            self._truth_feeds = [
                Feed(self._node, route, self._settings, self._markers.add_truth) for route in truths
            ]
        if drawn and self._latest:
            self._markers.publish(*self._latest)

    def report(self) -> Report:
        """For /diagnostics."""
        if self._live is None:
            report = Report(warnings=[self.waiting])
        else:
            topics = [feed.topic for feed in self._feeds]
            report = self._health.report(self._live, topics, self._now())
        if self._uncompiled:
            report.figures["uncompiled"] = str(self._uncompiled)
            if self._uncompiled.is_too_slow:
                report.warnings.append(str(self._uncompiled))
        for feed in self._feeds:
            errors, warnings = feed.problems()
            report.errors += errors
            report.warnings += warnings
        for output in self._outputs:
            report.warnings += output.warnings()
        return report

    def _timing(self, irregular: bool) -> Timing:
        given = (self._settings.latency, self._settings.timeout, self._settings.max_gap)
        latency, timeout, max_gap = (None if seconds < 0 else seconds for seconds in given)
        return Timing(self._model.period, latency, timeout, max_gap, irregular)

    def _warn(self, text: str) -> None:
        self._node.get_logger().warning(text)

    def _deliver(self, topic: str, stamp: int, received: int, values: Values) -> None:
        if self._live is None:
            self._early.append((topic, stamp, received, values))
        else:
            self._live.push(topic, stamp, received, values)

    def _lose(self, topic: str, count: int, channels: list[int]) -> None:
        if self._live is not None:
            self._live.aligner.lose(topic, count, self._now(), channels)

    def _publish(self, stamp: int, estimate: Estimate) -> None:
        for output in self._outputs:
            output.publish(stamp, estimate)
        self._latest = stamp, estimate
        self._health.note(estimate, self._now() - stamp)

    def _predict(self, stamp: int, estimate: Estimate) -> None:
        self._current.publish(stamp, estimate)
        self._latest = stamp, estimate
