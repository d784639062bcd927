# What the first release offered, as its own code listed it.
flags:
  demo: [--classic, --confidence, --delta, --estimator, --fault, --help, --json, --mode, --noise, --output,
    --seed, --set, --steps, -e, -h, -o]
  check: [--help, --json, -h]
  design: [--classic, --confidence, --estimator, --help, --json, --mode, --output, --set, -e, -h, -o]
  simulate: [--delta, --fault, --help, --json, --noise, --output, --seed, --steps, -h, -o]
  replay: [--classic, --confidence, --design, --estimator, --help, --json, --latency, --max-gap, --mode,
    --output, --report, --set, -e, -h, -o]
parameters:
  estimator:
    model: ''
    estimator: ''
    design_file: ''
    autostart: true
    simulated: false
    trust_initial_state: true
    latency: -1.0
    timeout: -1.0
    max_gap: -1.0
    reliability: ''
    queue_depth: 2000
    frame_id: map
    markers.states: []
    markers.trail: 100
    joint_state.name: []
    joint_state.position: []
    joint_state.velocity: []
    joint_state.effort: []
    odometry.x: ''
    odometry.y: ''
    odometry.z: ''
    odometry.yaw: ''
    odometry.vx: ''
    odometry.vy: ''
    odometry.vz: ''
    odometry.yaw_rate: ''
    odometry.child_frame_id: base_link
  design: {model: '', estimator: '', design_file: '', classic: false, mode: '', confidence: 0.0}
  player: {model: '', speed: 1.0, wait_for_subscribers: 1, bag: ''}
  simulator:
    model: ''
    speed: 1.0
    wait_for_subscribers: 1
    noise: ''
    seed: 0
    steps: 0
    delta: ''
    faults: []
options:
  kalman: {classic: false, mode: filter, confidence: 0.99, gate: 0.0}
  robust-kalman: {classic: false, mode: filter, confidence: 0.99, lambda_factor: tuned}
  minimax: {classic: false, mode: filter, discount: 0.0}
  minimax-observer:
    classic: false
    horizon: infinite
    functions: []
    discount: 0.0
  ellipsoid:
    classic: false
    objective: volume
    drifting: []
  interval:
    window: 0
    certificates: 0
    every: []
  zonotope: {order: 20}
  exact: {window: 0}
bundled: {elastic_joint: a0501fd43ebea938, husky: 984d9ce10c5406df, imu_optical: c3ba0c406a10c34e, manipulator: 87c5535c048eaf41,
  nonregular: d469c58074b472e2, three_state: 3852a0aeaf8e5c65, turtlebot3: 6fb169ceaef5f922, uncertain: 9cc9fd8d27200d0f}
messages:
  Design: {header: std_msgs/Header, estimator: string, format_version: uint32, fingerprint: string, document: string,
    error: string}
  Estimate: {header: std_msgs/Header, lead: int8, name: sequence<string>, state: sequence<double>, lower: sequence<double>,
    upper: sequence<double>, kind: uint8, shape: sequence<double>, status: string, guaranteed: boolean,
    statistic: double, conflicts: sequence<string>}
  Sample: {header: std_msgs/Header, name: sequence<string>, value: sequence<double>}
  SetState_Request: {state: sequence<double>, half_widths: sequence<double>}
  SetState_Response: {success: boolean, message: string}
json:
  check: [continuous_states, controllability, default, equations, estimators, finite_poles, index, observability,
    rank_E, regular, states, time]
  design: [estimator, fingerprint, half_widths, kind, notes, states]
  simulate: [output, steps]
  replay: [conflicts, consistency, coverage, estimator, estimators, kind, notices, rmse, seconds_per_step,
    states, statuses, steps]
