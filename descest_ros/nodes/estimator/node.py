"""`estimator_node`: a lifecycle node that starts itself unless told not to."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from std_srvs.srv import Trigger

from descest_ros.errors import DescestError, DesignError
from descest_ros.estimators.catalogue import family
from descest_ros.msg import Design as DesignMessage
from descest_ros.nodes import parameters
from descest_ros.nodes.estimator.health import Report
from descest_ros.nodes.estimator.pipeline import Pipeline
from descest_ros.nodes.estimator.settings import EstimatorParameters
from descest_ros.nodes.wire import LATCHED
from descest_ros.srv import SetState
from descest_ros.streams.runner import Runner
from descest_ros.streams.timing import LOOPED
from descest_ros.synthesis import loading

#: The seconds between two looks for new topics and listeners, and between two sets of markers.
LOOK_AROUND = 0.05

Answer = TypeVar("Answer", Trigger.Response, SetState.Response)


class EstimatorNode(LifecycleNodeMixin, parameters.SeesEveryParameter):
    """Takes a design from the `design` topic or a file, and publishes estimates."""

    def __init__(self) -> None:
        parameters.SeesEveryParameter.__init__(self, "estimator_node")
        LifecycleNodeMixin.__init__(self)
        parameters.declare(self, EstimatorParameters)
        self._settings = parameters.read(self, EstimatorParameters)
        if self._settings.estimator:
            family(self._settings.estimator)
        self._pipeline: Pipeline | None = None
        self._designs: Subscription | None = None
        self._document, self._phase, self._failure = "", "unconfigured", ""
        self._said: set[str] = set()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(SetState, "~/set_state", self._set_state)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._refuse_requests_out_of_order()
        # These timers run even while /clock is silent.
        self._steady = steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._ticker: Timer | None = None
        self.create_timer(
            LOOK_AROUND, lambda: self._pipeline and self._pipeline.look_around(), clock=steady
        )
        self.create_timer(1.0, self._diagnose, clock=steady)
        if self._settings.autostart:
            for trigger in (self.trigger_configure, self.trigger_activate):
                if trigger() != TransitionCallbackReturn.SUCCESS:
                    raise DescestError(self._failure or "the node could not start")

    def _refuse_requests_out_of_order(self) -> None:
        """rclpy raises on one, out of the executor (ros2/rclpy#1209)."""
        service = next(each for each in self.services if each.srv_type is ChangeState)
        change = service.callback

        def guarded(
            request: ChangeState.Request, response: ChangeState.Response
        ) -> ChangeState.Response:
            try:
                return change(request, response)
            except RuntimeError:
                self.get_logger().warning(
                    f"transition {request.transition.id} is refused: the node is {self._phase}"
                )
                response.success = False
                return response

        service.callback = guarded

    def on_configure(self, _: LifecycleState) -> TransitionCallbackReturn:
        """Read the model, and the design or its topic."""
        return self._transition("inactive", self._configure)

    def on_activate(self, _: LifecycleState) -> TransitionCallbackReturn:
        """Subscribe and estimate."""
        return self._transition("active", lambda: self._configured().activate())

    def on_deactivate(self, _: LifecycleState) -> TransitionCallbackReturn:
        """Stop listening."""
        return self._transition("inactive", lambda: self._configured().deactivate())

    def on_cleanup(self, _: LifecycleState) -> TransitionCallbackReturn:
        """Let go of the model and the design."""
        return self._transition("unconfigured", self._clean_up)

    def on_shutdown(self, _: LifecycleState) -> TransitionCallbackReturn:
        """The same, for good."""
        return self._transition("finalized", self._clean_up)

    def _transition(self, phase: str, work: Callable[[], None]) -> TransitionCallbackReturn:
        try:
            work()
        except DescestError as error:
            self._failure = str(error)
            if not self._settings.autostart or self._phase == "active":
                self.get_logger().error(self._failure)
            return TransitionCallbackReturn.FAILURE
        self._phase, self._failure = phase, ""
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        self._clean_up()
        self._settings = settings = parameters.read(self, EstimatorParameters)
        stored = loading.load_design(settings.design_file) if settings.design_file else None
        model = parameters.read_model(
            self, settings.model, fallback=stored.model if stored else None
        )
        self._pipeline = pipeline = Pipeline(self, settings, model)
        self._ticker = self.create_timer(pipeline.resolution, pipeline.tick, clock=self._steady)
        if stored:
            self._pipeline.use(stored)
        else:
            self._designs = self.create_subscription(
                DesignMessage, "design", self._on_design, LATCHED
            )

    def _clean_up(self) -> None:
        if self._pipeline:
            self._pipeline.close()
            self.destroy_timer(self._ticker)
        if self._designs:
            self.destroy_subscription(self._designs)
        self._pipeline, self._designs, self._document = None, None, ""

    def _configured(self) -> Pipeline:
        if self._pipeline is None:
            raise DescestError("the node is not configured")
        return self._pipeline

    def _on_design(self, message: DesignMessage) -> None:
        pipeline = self._configured()
        if message.document and message.document == self._document:
            return
        try:
            if not message.document:
                raise DesignError(f"the design node found none: {message.error}")
            pipeline.use(loading.loads(message.document))
        except DescestError as error:
            pipeline.waiting = f"waiting for a design; {error}"
            self.get_logger().warning(f"a design was not taken: {error}")
        else:
            self._document = message.document

    def _on_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            for change in changes:
                if change.name == "design_file" and self._pipeline:
                    self._pipeline.use(loading.load_design(str(change.value)))
        except DescestError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        done = "reset to the model's initial set"
        return self._restart(response, done, lambda runner: runner.restart(LOOPED))

    def _set_state(
        self, request: SetState.Request, response: SetState.Response
    ) -> SetState.Response:
        box = list(request.state), list(request.half_widths) or None
        return self._restart(response, "the state was set", lambda runner: runner.set_state(*box))

    def _restart(self, response: Answer, done: str, act: Callable[[Runner], None]) -> Answer:
        try:
            self._configured().restart(act)
        except DescestError as error:
            response.message = str(error)
        else:
            response.success, response.message = True, done
            self.get_logger().info(done)
        return response

    def _diagnose(self) -> None:
        report = self._pipeline.report() if self._pipeline else Report()
        if self._phase != "active":
            report.errors = [self._failure] * bool(self._failure)
            report.warnings = [f"the node is {self._phase}"]
        found = report.errors + report.warnings
        for text in found:
            if text not in self._said:
                self.get_logger().warning(text)
        if self._said and not found:
            self.get_logger().info("all is well")
        self._said = set(found)
        message = DiagnosticArray(status=[report.status(self.get_fully_qualified_name())])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
