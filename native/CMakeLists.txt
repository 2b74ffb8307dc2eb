# The kernel is built once for any processor of the target's kind and, on x86-64, once more with
# AVX2 and FMA. They are separate modules, so no inline function of one can leak into the other.
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(pybind11 CONFIG REQUIRED)

function(add_kernel name)
  pybind11_add_module(${name} NO_EXTRAS module.cpp)
  target_link_libraries(${name} PRIVATE Eigen3::Eigen)
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_definitions(${name} PRIVATE KERNEL_MODULE=${name} NDEBUG)
  target_compile_options(${name} PRIVATE -O3 -fno-math-errno -Wall -Wextra ${ARGN})
  install(TARGETS ${name} LIBRARY DESTINATION ${SME_PYTHON_DESTINATION})
endfunction()

add_kernel(_kernel)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT APPLE)
  add_kernel(_kernel_avx2 -mavx2 -mfma)
endif()
