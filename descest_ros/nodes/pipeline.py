"""A configured estimator: subscriptions, aligner, estimator and publishers, wired together."""

from __future__ import annotations

from collections import deque
from typing import Any

from descest_ros.errors import DesignError
from descest_ros.estimators.estimate import Estimate
from descest_ros.model.model import Model
from descest_ros.nodes import publishers
from descest_ros.nodes.estimator_parameters import EstimatorParameters
from descest_ros.nodes.health import Health
from descest_ros.nodes.subscriptions import Feed, receive_clock
from descest_ros.streams import routes
from descest_ros.streams.aligner import MAX_PENDING, Aligner
from descest_ros.streams.routes import Values
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import LOOPED, LOST, Step, Timing
from descest_ros.synthesis.design import Design
from descest_ros.synthesis.design_file import check_fits


class Pipeline:
    """Messages that come before the first design are kept, so the first step is not lost."""

    def __init__(self, node: Any, settings: EstimatorParameters, model: Model) -> None:
        self._node, self._settings, self._model = node, settings, model
        self._now = receive_clock(node)
        self._signals = routes.sample_signals(model, settings.simulated)
        self._early: deque[tuple[str, int, int, Values]] = deque(maxlen=MAX_PENDING)
        self._aligner = self._new_aligner(irregular=False)
        self._health = Health()
        self._latest: tuple[int, Estimate] | None = None
        self._active = False
        self.runner: Runner | None = None
        topic = node.resolve_topic_name("design")
        self.waiting = f"waiting for a design on {topic}; run design_node, or set design_file"
        self._markers = publishers.Markers(node, settings, model.states, model.period)
        self._outputs = publishers.outputs(node, settings, model.states)
        self._feeds: list[Feed] = []
        self._truth_feeds: list[Feed] = []
        self._routes = routes.routes(self._signals)

    def use(self, design: Design) -> None:
        """Start with this design, or change to it. A design that is refused changes nothing."""
        check_fits(design, self._model)
        if self._settings.estimator not in ("", design.estimator):
            raise DesignError(
                f"the design is for {design.estimator}, not {self._settings.estimator}"
            )
        design.start()  # A smoother is refused here.
        previous = self.runner.design.irregular if self.runner else False
        if design.irregular != previous:
            self._aligner.flush()
            self._aligner = self._new_aligner(design.irregular)
        topics = ", ".join(self._node.resolve_topic_name(route.topic) for route in self._routes)
        self._node.get_logger().info(f"running {design.estimator} on {topics}")
        self._markers.use(design)
        for output in self._outputs:
            output.use(design)
        if self.runner:
            self.runner.switch(design)
            if design.irregular != previous:  # The new steps do not continue the old ones.
                self.runner.restart(LOST)
            return
        self.runner = Runner(design, trust_initial_state=self._settings.trust_initial_state)
        if len(self._early) == MAX_PENDING or self.waiting.startswith("interrupted"):
            self.runner.restart(LOST)
        while self._early:
            self._aligner.push(*self._early.popleft())

    def activate(self) -> None:
        """Subscribe."""
        self._active = True
        self._feeds = [
            Feed(self._node, route, self._settings, self._deliver) for route in self._routes
        ]

    def deactivate(self) -> None:
        """Unsubscribe. The plant moves on unseen, so the state is unknown afterwards."""
        for feed in self._feeds + self._truth_feeds:
            feed.close()
        self._active, self._feeds, self._truth_feeds = False, [], []
        if self._early or self._aligner.counts:
            self._early.clear()
            self._aligner = self._new_aligner(bool(self.runner and self.runner.design.irregular))
            self.waiting = f"interrupted while {self.waiting}"
            if self.runner:
                self.runner.restart(LOST)

    def close(self) -> None:
        """Remove everything from the node."""
        self.deactivate()
        self._node.destroy_publisher(self._markers.publisher)
        for output in self._outputs:
            self._node.destroy_publisher(output.publisher)

    def reset(self) -> None:
        """Start again from the model's initial set."""
        self.running().restart(LOOPED)

    def running(self) -> Runner:
        """The runner, or why there is none."""
        if self.runner is None:
            raise DesignError(self.waiting)
        return self.runner

    def tick(self) -> None:
        """What does not wait for a message: new topics, overdue steps, markers."""
        if not self._active:
            return
        for feed in self._feeds + self._truth_feeds:
            feed.connect()
        self._aligner.tick(self._now())
        if self._markers.wanted():
            if not self._truth_feeds:
                truths = routes.routes(routes.truth_signals(self._model, self._settings.simulated))
                self._truth_feeds = [
                    Feed(self._node, route, self._settings, self._markers.add_truth)
                    for route in truths
                ]
            if self._latest:
                self._markers.publish(*self._latest)

    def report(self) -> tuple[list[str], list[str], dict[str, str]]:
        """Errors, warnings and figures for /diagnostics."""
        errors = [problem for feed in self._feeds for problem in feed.problems()]
        if self.runner is None:
            return errors, [self.waiting], {}
        quiet_after = self._timing(False).nanoseconds()[1]
        found, warnings, figures = self._health.report(
            self._aligner, [feed.topic for feed in self._feeds], self._now(), quiet_after
        )
        return errors + found, warnings, {"estimator": self.runner.design.estimator, **figures}

    def _timing(self, irregular: bool) -> Timing:
        given = (self._settings.latency, self._settings.timeout, self._settings.max_gap)
        latency, timeout, max_gap = (None if seconds < 0 else seconds for seconds in given)
        return Timing(self._model.period, latency, timeout, max_gap, irregular)

    def _new_aligner(self, irregular: bool) -> Aligner:
        holds = [signal.hold for signal in self._signals[: len(self._model.inputs)]]
        warn = self._node.get_logger().warning
        return Aligner(
            self._timing(irregular),
            holds,
            len(self._model.outputs),
            self._step,
            lambda text: warn(text),
        )

    def _deliver(self, topic: str, stamp: int, received: int, values: Values) -> None:
        if self.runner is None:
            self._early.append((topic, stamp, received, values))
        else:
            self._aligner.push(topic, stamp, received, values)

    def _step(self, step: Step) -> None:
        assert self.runner is not None
        estimate = self.runner.step(step)
        stamp = max(step.stamp, 0)
        for output in self._outputs:
            output.publish(stamp, estimate)
        self._latest = stamp, estimate
        self._health.note(estimate, self._now() - stamp)
