# What generating messages takes when ROS is installed from wheels. Harmless with any other ROS.

# The wheels name include folders of the machine that built them.
function(drop_missing_include_folders)
  get_directory_property(targets IMPORTED_TARGETS)
  list(FILTER targets INCLUDE REGEX "__rosidl_generator_py$")
  foreach(target IN LISTS targets)
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
    foreach(folder IN LISTS folders)
      if(EXISTS ${folder})
        target_include_directories(${target} INTERFACE ${folder})
      endif()
    endforeach()
  endforeach()
endfunction()

# Ours must not do the same, and CMake refuses to if NumPy is in a .venv among the sources.
function(keep_include_folders_private)
  set(target ${PROJECT_NAME}__rosidl_generator_py)
  get_property(folders TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  list(TRANSFORM folders REPLACE "^/.+" "$<BUILD_INTERFACE:\\0>")
  set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
endfunction()
