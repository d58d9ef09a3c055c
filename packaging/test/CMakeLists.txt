cmake_minimum_required(VERSION 3.19)
project(first C)
foreach(range 0.1...0.9 0.1...<1 100...200)
  unset(bqp_DIR CACHE)
  find_package(bqp ${range} QUIET)
  if(bqp_FOUND)
    message(FATAL_ERROR "bqp ${bqp_VERSION} is not in ${range}")
  endif()
endforeach()
find_package(bqp 1...<100 REQUIRED)
find_package(bqp 1 REQUIRED)

add_executable(with_shared first.c)
target_link_libraries(with_shared PRIVATE bqp::bqp)

add_executable(with_static first.c)
target_link_libraries(with_static PRIVATE bqp::static)

# As a project written for GALAHAD finds it.
find_library(GALAHAD_LIBRARY galahad_double)
find_path(GALAHAD_INCLUDE galahad_bqp.h)
add_executable(as_galahad first.c)
target_include_directories(as_galahad PRIVATE ${GALAHAD_INCLUDE})
target_link_libraries(as_galahad PRIVATE ${GALAHAD_LIBRARY})
