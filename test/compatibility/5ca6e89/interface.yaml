# What the release offered, as its own code listed it. `parameters` has only those that were new.
flags:
  demo: [--classic, --confidence, --delta, --estimator, --fault, --help, --json, --mode, --noise, --output,
    --seed, --set, --steps, -e, -h, -o]
  inspect: [--help, --json, -h]
  check: [--help, --json, -h]
  design: [--classic, --confidence, --estimator, --help, --json, --mode, --output, --set, -e, -h, -o]
  simulate: [--delta, --fault, --help, --json, --noise, --output, --seed, --steps, -h, -o]
  replay: [--classic, --confidence, --design, --estimator, --help, --json, --latency, --max-gap, --mode,
    --output, --report, --set, -e, -h, -o]
  calibrate: [--help, --json, --latency, --max-gap, --output, -h, -o]
json:
  check: [default, equations, estimators, nonlinear, roles, states, time, understood, warnings]
  design: [estimator, fingerprint, half_widths, kind, notes, states]
  simulate: [output, steps]
  replay: [conflicts, consistency, coverage, estimator, estimators, kind, notices, outliers, rmse, seconds_per_step,
    states, statuses, steps]
  inspect: [notices, signals, streams, truth]
  calibrate: [alike, check_passed, notes, notices, offsets, outliers, output, sizes, slews, steps]
parameters:
  estimator: {publish_tf: false, odom_frame_id: odom}
launch: [model, estimator, design_file, params_file, namespace, use_sim_time, simulated, frame_id, publish_tf,
  rviz]
bundled: {arm: c5cea53f1d0d7dbc, elastic_joint: a0501fd43ebea938, husky: 984d9ce10c5406df, husky_gps: abdae787be722dda,
  imu_optical: c3ba0c406a10c34e, manipulator: 87c5535c048eaf41, nonregular: d469c58074b472e2, rover: d502d74c2f057333,
  three_state: 3852a0aeaf8e5c65, turtlebot3: 6fb169ceaef5f922, uncertain: 9cc9fd8d27200d0f, woods: 2b021291a1afcd28}
options:
  kalman: [classic, confidence, gate, mode]
  robust-kalman: [classic, confidence, lambda_factor, mode]
  minimax: [classic, discount, mode]
  minimax-observer: [classic, discount, functions, horizon]
  ellipsoid: [classic, drifting, objective]
  interval: [certificates, every, window]
  zonotope: [order]
  exact: [window]
  polytope: [pieces]
