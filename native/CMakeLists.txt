# Each search is built once for any processor of the target's kind and, on x86-64, once more with
# AVX2 and FMA. They are separate libraries, so no inline function of one can leak into the other.
option(SME_WITH_AVX2 "On x86-64, also build for processors with AVX2 and FMA" ON)
option(SME_SANITIZE "Build the search by cells and the check with ASan and UBSan" OFF)

# Eigen 5 rejects a request for version 3.4, although it serves.
find_package(Eigen3 REQUIRED NO_MODULE)
if(Eigen3_VERSION VERSION_LESS 3.4)
  message(FATAL_ERROR "sme_ros needs Eigen 3.4 or later, but found ${Eigen3_VERSION}")
endif()
find_package(pybind11 CONFIG REQUIRED)

function(add_native name)
  pybind11_add_module(${name} NO_EXTRAS ${ARGN})
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_definitions(${name} PRIVATE NATIVE_MODULE=${name} NDEBUG)
  # No vector crosses a library's boundary, so notes on how vectors are passed do not apply.
  target_compile_options(${name} PRIVATE -O3 -fno-math-errno -Wall -Wextra -Wno-psabi)
  if(name MATCHES "_avx2$")
    target_compile_options(${name} PRIVATE -mavx2 -mfma)
  endif()
  if(SME_SANITIZE AND NOT name MATCHES "^_kernel")
    set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g -fno-omit-frame-pointer)
    target_compile_definitions(${name} PRIVATE _GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION ${SME_PYTHON_DESTINATION})
endfunction()

function(add_natives suffix)
  add_native(_kernel${suffix} kernel/module.cpp)
  target_link_libraries(_kernel${suffix} PRIVATE Eigen3::Eigen)
  add_native(_cells${suffix} cells/module.cpp cells/search.cpp)
endfunction()

# The check rounds upward and reads the overflow flags, so the compiler must assume neither away.
# These options come after the user's own. check/interval.hpp refuses those that they cannot undo.
add_native(_check check/module.cpp check/check.cpp)
target_compile_options(_check PRIVATE -frounding-math -ftrapping-math -ffp-contract=off)

add_natives("")
if(SME_WITH_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT APPLE)
  add_natives(_avx2)
  target_compile_definitions(_kernel PRIVATE SME_WITH_AVX2)
endif()
