cmake_minimum_required(VERSION 3.16)
project(first C)
find_package(bqp 1 REQUIRED)

add_executable(with_shared first.c)
target_link_libraries(with_shared PRIVATE bqp::bqp)

add_executable(with_static first.c)
target_link_libraries(with_static PRIVATE bqp::static)
