# The one description of what is built and installed. colcon runs it, and so does pip, by setup.py.
cmake_minimum_required(VERSION 3.20)
project(sme_ros LANGUAGES C CXX)

option(SME_WITH_ROS "Build the messages and install the nodes" ON)
option(SME_MESSAGES_ONLY "Build the messages alone, for a machine that runs no node of ours" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

# The `python3` on the path, as ROS chooses it, and not the newest one.
set(Python3_FIND_UNVERSIONED_NAMES FIRST)
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

file(GLOB messages RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
file(GLOB actions RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS action/*.action)
file(GLOB_RECURSE modules RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS sme_ros/*.py)
list(APPEND modules sme_ros/py.typed)

if(SME_WITH_ROS)
  find_package(ament_cmake REQUIRED)
  find_package(rosidl_default_generators REQUIRED)
  set(message_packages action_msgs builtin_interfaces geometry_msgs std_msgs)
  foreach(package IN LISTS message_packages)
    find_package(${package} REQUIRED)
  endforeach()
  include(cmake/ros_wheels.cmake)
  drop_missing_include_folders()
  rosidl_generate_interfaces(${PROJECT_NAME} ${messages} ${actions} DEPENDENCIES ${message_packages})
  keep_include_folders_private()
  ament_export_dependencies(rosidl_default_runtime)
  if(SME_MESSAGES_ONLY)
    ament_package()
    return()
  endif()

  # rosidl has made the Python package `sme_ros`, with an __init__.py. Our modules join it.
  list(REMOVE_ITEM modules sme_ros/__init__.py)

  file(GLOB scripts CONFIGURE_DEPENDS scripts/*)
  install(PROGRAMS ${scripts} DESTINATION lib/${PROJECT_NAME})
  install(PROGRAMS scripts/sme DESTINATION bin)
  install(DIRECTORY launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
else()
  # Bags are written from the definitions, with no ROS.
  install(FILES ${messages} DESTINATION share/${PROJECT_NAME}/msg)
  install(FILES package.xml DESTINATION share/${PROJECT_NAME})
endif()

install(DIRECTORY config DESTINATION share/${PROJECT_NAME})
foreach(module IN LISTS modules)
  get_filename_component(folder ${module} DIRECTORY)
  install(FILES ${module} DESTINATION ${PYTHON_INSTALL_DIR}/${folder})
endforeach()

set(SME_PYTHON_DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
add_subdirectory(native)

if(SME_WITH_ROS)
  if(BUILD_TESTING)
    # They run in the build folder, so that they import the installed package and not the checkout.
    find_package(ament_cmake_pytest REQUIRED)
    foreach(folder verify model pose sysid ros)
      ament_add_pytest_test(test_${folder} test/${folder}
        WORKING_DIRECTORY ${PROJECT_BINARY_DIR} TIMEOUT 900)
    endforeach()
  endif()
  ament_package()
endif()
