cmake_minimum_required(VERSION 3.16)
project(descest_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

# The ROS wheels on PyPI name include folders of the machine that built them, which CMake refuses.
foreach(package std_msgs builtin_interfaces service_msgs)
  find_package(${package} QUIET)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(existing "")
    foreach(folder ${folders})
      if(EXISTS "${folder}")
        list(APPEND existing "${folder}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${existing}")
  endif()
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Design.msg msg/Estimate.msg msg/Sample.msg srv/SetState.srv
  DEPENDENCIES std_msgs)

# ament_python_install_package would collide with the generated package of the same name. This
# comes after the generator, so that our __init__.py replaces its empty one. The parts are listed,
# because a development install leaves generated folders among them.
set(python_package ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
file(GLOB modules descest_ros/*.py descest_ros/py.typed)
install(FILES ${modules} DESTINATION ${python_package})
foreach(part model estimators synthesis simulation streams evaluation minimax nodes cli)
  install(DIRECTORY descest_ros/${part} DESTINATION ${python_package} PATTERN "__pycache__" EXCLUDE)
endforeach()
install(DIRECTORY msg/ DESTINATION ${python_package}/interfaces)

file(GLOB executables scripts/*)
install(PROGRAMS ${executables} DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/descest DESTINATION bin)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
