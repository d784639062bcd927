"""`design_node`: designs an estimator, publishes it latched, and can save it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from std_srvs.srv import Trigger

from descest_ros.errors import DescestError, InfeasibleError, SolverError
from descest_ros.msg import Design as DesignMessage
from descest_ros.nodes import parameters
from descest_ros.nodes.parameters import parameter
from descest_ros.nodes.wire import LATCHED
from descest_ros.synthesis import design_file
from descest_ros.synthesis.design import design


@dataclass(frozen=True)
class DesignParameters:
    """A change takes effect at the next call of ~/redesign."""

    model: str = parameter("", "a model file, or the name of a bundled model", live=True)
    estimator: str = parameter("", "its name; empty for the best that the model admits", live=True)
    design_file: str = parameter("", "where to save the design; empty for nowhere", live=True)
    classic: bool = parameter(False, "design it exactly as its paper does", live=True)
    mode: str = parameter("", "filter or predict", live=True, choices=("filter", "predict"))
    confidence: float = parameter(
        0.0, "of a covariance's intervals; 0 for the default", live=True, within=(0, 1)
    )


class DesignNode(parameters.SeesEveryParameter):
    """A design that fails is announced on the topic, unless a good one stands there."""

    def __init__(self) -> None:
        super().__init__("design_node")
        parameters.declare(self, DesignParameters)
        self._publisher = self.create_publisher(DesignMessage, "design", LATCHED)
        self.create_service(Trigger, "~/redesign", self._redesign)
        self._published = False
        try:
            self._design()
        except (InfeasibleError, SolverError) as error:
            self._fail(error)

    def _design(self) -> str:
        settings = parameters.read(self, DesignParameters)
        options = {
            key: value
            for key in ("classic", "mode", "confidence")
            if (value := getattr(settings, key))
        }
        made = design(
            parameters.read_model(self, settings.model), settings.estimator or None, **options
        )
        if settings.design_file:
            made.save(settings.design_file)
        self._publish(
            estimator=made.estimator,
            format_version=design_file.VERSION,
            fingerprint=made.model.fingerprint,
            document=made.document(),
        )
        self._published = True
        widths = ", ".join(
            f"{name} {width:.4g}" for name, width in zip(made.states, made.half_widths, strict=True)
        )
        text = f"designed {made.estimator}; steady half-widths: {widths}"
        self.get_logger().info(text)
        return text

    def _fail(self, error: DescestError | OSError) -> None:
        self.get_logger().error(str(error))
        if not self._published:
            self._publish(estimator=str(self.get_parameter("estimator").value), error=str(error))

    def _publish(self, **fields: Any) -> None:
        message = DesignMessage(**fields)
        message.header.stamp = self.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _redesign(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.message, response.success = self._design(), True
        except (DescestError, OSError) as error:
            self._fail(error)
            response.message = str(error)
        return response
