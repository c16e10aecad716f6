cmake_minimum_required(VERSION 3.18)
project(gpumesh LANGUAGES NONE)

install(DIRECTORY kernels DESTINATION gpumesh PATTERN cpu EXCLUDE)

# The cuda and numpy backends need nothing built, so a lack of tools only leaves the module out.
# An error in compiling it always fails the build.
option(GPUMESH_REQUIRE_NATIVE "Fail where the tools to build the compiled module are missing" OFF)
macro(finish_without_module lack)
  if(GPUMESH_REQUIRE_NATIVE OR NOT SKBUILD)
    message(FATAL_ERROR "gpumesh's compiled module needs ${lack}")
  endif()
  message(WARNING "Installing gpumesh without its cpu backend, which needs ${lack}")
  return()
endmacro()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  unset(CMAKE_CXX_COMPILER CACHE)  # look again next time
  finish_without_module("a C++ compiler")
endif()
enable_language(CXX)
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  finish_without_module("the vector extensions of GCC or Clang")
endif()
find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  finish_without_module("Python's headers")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
option(GPUMESH_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

find_package(Threads REQUIRED)
execute_process(COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
                OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

add_library(settings INTERFACE)
target_include_directories(settings INTERFACE kernels)
# A fused multiply-add rounds once where the other backends round twice.
target_compile_options(settings INTERFACE -ffp-contract=off -fno-math-errno -Wall -Wextra -Wno-psabi)
target_link_libraries(settings INTERFACE Threads::Threads)
if(GPUMESH_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(settings INTERFACE ${sanitizers} -O1 -g1)
  target_link_options(settings INTERFACE ${sanitizers})
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS kernels/cpu/*.cpp)
file(GLOB_RECURSE vector_sources CONFIGURE_DEPENDS kernels/cpu/vector/*.cpp)
list(FILTER sources EXCLUDE REGEX "kernels/cpu/vector/")
nanobind_add_module(_native NOMINSIZE NOSTRIP ${sources})
target_link_libraries(_native PRIVATE settings)
if(SKBUILD)
  # Most of these files take longer to read their headers than to compile.
  target_precompile_headers(_native PRIVATE <algorithm> <cmath> <memory> <stdexcept> <string> <vector>)
  set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(nanobind-static PRIVATE -O2)
endif()

# The loops in kernels/cpu/vector are vectorised by hand; -O3 would spend minutes on their scalar tails.
set(vector_options -O2)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Unroll over channels, keep structs of vectors in registers, and do not recompute a loop's final counter.
  list(APPEND vector_options -fpeel-loops --param=sra-max-scalarization-size-Ospeed=1024 -fno-tree-scev-cprop)
  if(CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)
    set(whole_moves -mmove-max=512 -mstore-max=512)  # a load stalls on a vector that was stored in halves
  endif()
endif()

# kernels/cpu/vector is compiled once per instruction set, each into a namespace of that name.
# The oldest set links first, so that the copy kept of any shared inline function runs everywhere.
function(add_instruction_set name)
  add_library(${name} OBJECT ${vector_sources})
  target_compile_definitions(${name} PRIVATE GPUMESH_ISA=${name})
  target_compile_options(${name} PRIVATE ${vector_options} ${ARGN})
  target_link_libraries(${name} PRIVATE settings)
  if(SKBUILD)
    target_precompile_headers(${name} PRIVATE kernels/cpu/vector/simd/simd.h <algorithm> <cmath> <memory> <variant> <vector>)
  endif()
  target_link_libraries(_native PRIVATE ${name})
endfunction()

add_instruction_set(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  target_compile_definitions(settings INTERFACE GPUMESH_X86)
  add_instruction_set(avx2 -mavx2 -mf16c -mtune=skylake)
  add_instruction_set(avx512 -mavx512f -mavx512bw -mavx512dq -mavx512vl -mtune=skylake-avx512
                      -mprefer-vector-width=512 ${whole_moves})
endif()

install(TARGETS _native LIBRARY DESTINATION gpumesh)
