rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 1450000000
  files:
  - duration:
      nanoseconds: 1450000000
    message_count: 90
    path: bag.db3
    starting_time:
      nanoseconds_since_epoch: 1000000000
  message_count: 90
  relative_file_paths:
  - bag.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1000000000
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 30
    topic_metadata:
      name: /input
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 10\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: descest_ros/msg/Sample
      type_description_hash: 
        RIHS01_d590dc7665ced9cea4606f012582f0efd385345fb1d069b84028497d346ef193
  - message_count: 30
    topic_metadata:
      name: /output
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 10\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: descest_ros/msg/Sample
      type_description_hash: 
        RIHS01_d590dc7665ced9cea4606f012582f0efd385345fb1d069b84028497d346ef193
  - message_count: 30
    topic_metadata:
      name: /truth
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 10\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: descest_ros/msg/Sample
      type_description_hash: 
        RIHS01_d590dc7665ced9cea4606f012582f0efd385345fb1d069b84028497d346ef193
  version: 8
