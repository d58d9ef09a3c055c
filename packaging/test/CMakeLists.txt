cmake_minimum_required(VERSION 3.16)
project(first C)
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
