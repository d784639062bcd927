rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 380000000
  files:
  - duration:
      nanoseconds: 380000000
    message_count: 60
    path: bag.db3
    starting_time:
      nanoseconds_since_epoch: 1000000000
  message_count: 60
  relative_file_paths:
  - bag.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1000000000
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 20
    topic_metadata:
      name: /input
      offered_qos_profiles: ''
      serialization_format: cdr
      type: descest_ros/msg/Sample
      type_description_hash: 
        RIHS01_d590dc7665ced9cea4606f012582f0efd385345fb1d069b84028497d346ef193
  - message_count: 20
    topic_metadata:
      name: /output
      offered_qos_profiles: ''
      serialization_format: cdr
      type: descest_ros/msg/Sample
      type_description_hash: 
        RIHS01_d590dc7665ced9cea4606f012582f0efd385345fb1d069b84028497d346ef193
  - message_count: 20
    topic_metadata:
      name: /truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: descest_ros/msg/Sample
      type_description_hash: 
        RIHS01_d590dc7665ced9cea4606f012582f0efd385345fb1d069b84028497d346ef193
  version: 8
