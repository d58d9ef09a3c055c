# A project that builds bqp with itself: from a git URL, or from a folder.
cmake_minimum_required(VERSION 3.19)
project(embedding C)

if(URL)
  include(FetchContent)
  FetchContent_Declare(bqp GIT_REPOSITORY "${URL}" GIT_TAG main)
  FetchContent_MakeAvailable(bqp)
else()
  add_subdirectory("${FOLDER}" bqp EXCLUDE_FROM_ALL)
endif()

add_executable(first "${FIRST}")
target_link_libraries(first PRIVATE bqp::bqp)
