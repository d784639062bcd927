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

file(GLOB executables CONFIGURE_DEPENDS scripts/*)
install(PROGRAMS ${executables} DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/descest DESTINATION bin)
set(no_bytecode PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} ${no_bytecode})

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # Only the launch tests can do without the packages that rosdep does not install.
  execute_process(COMMAND "${Python3_EXECUTABLE}" -c "import cvxpy, rosbags"
    RESULT_VARIABLE lacks_pip_packages OUTPUT_QUIET ERROR_QUIET)
  if(lacks_pip_packages)
    message(STATUS "${Python3_EXECUTABLE} lacks cvxpy or rosbags: only the launch tests will run")
  endif()
  # Humble does not know the variable by which test/conftest.py keeps DDS on this host.
  if("$ENV{ROS_DISTRO}" STREQUAL "humble")
    set(on_this_host ENV ROS_LOCALHOST_ONLY=1)
  endif()

  # One test for each file or folder at the top of test/.
  file(GLOB_RECURSE suites CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/test" test/test_*.py)
  list(TRANSFORM suites REPLACE "/.*" "")
  list(REMOVE_DUPLICATES suites)
  foreach(suite ${suites})
    set(skip "")
    if(lacks_pip_packages AND NOT suite STREQUAL "launch")
      set(skip SKIP_TEST)
    endif()
    get_filename_component(name ${suite} NAME_WE)
    # Ubuntu 22.04's pytest is too old to read `pythonpath` from pyproject.toml.
    ament_add_pytest_test(${name} test/${suite} ${skip} ${on_this_host} TIMEOUT 1800
      WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" APPEND_ENV "PYTHONPATH=${PROJECT_SOURCE_DIR}/test")
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# ament_python_install_package would collide with the generated package of the same name, so the
# sources are installed over it. They must come last for our __init__.py to replace the generator's
# empty one, which newer versions of ament_cmake install only within ament_package().
set(python_package ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
file(GLOB parts CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" descest_ros/*)
# What a development install generates among the sources, for another Python or another ROS.
list(FILTER parts EXCLUDE REGEX "/(msg|srv|__pycache__|.*\\.so)$")
foreach(part ${parts})
  if(IS_DIRECTORY "${PROJECT_SOURCE_DIR}/${part}")
    install(DIRECTORY ${part} DESTINATION ${python_package} ${no_bytecode})
  else()
    install(FILES ${part} DESTINATION ${python_package})
  endif()
endforeach()
install(DIRECTORY msg/ DESTINATION ${python_package}/interfaces)
